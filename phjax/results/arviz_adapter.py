"""The one place that knows both lines of ArviZ: 0.23's InferenceData and 1.x's DataTree."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from phjax._errors import InputError
from phjax.distributions.core.figures import LEVELS
from phjax.inference.sample import sampling
from phjax.results import by_row

if TYPE_CHECKING:
    from phjax.results.posterior import Posterior

MAX_POINTWISE = 125_000_000  # values: 1 GB
_OF_ANY_MODEL = "tail_index", "local_tail_index", "VaR", "TVaR", "coefficients"
_PRIOR_SHAPE = 1, 1000  # chains and draws
_FEWEST_DRAWS = 25  # to which a chain may be thinned


def _groups_of(posterior: "Posterior", prior: bool) -> dict[str, Any]:
    """The draws, their statistics and perhaps the prior. T is left out: it is not identified."""
    parts = posterior.parts
    fit = posterior.fit
    is_one_model = all(part.model == parts[0].model for part in parts)
    names = [name for name in parts[0].figures if is_one_model or name in _OF_ANY_MODEL]
    shared = [name for name in parts[0].statistics if all(name in p.statistics for p in parts)]
    statistics = {name: posterior._stored(name) for name in shared}
    if "diverging" in statistics:
        statistics["diverging"] = statistics["diverging"] > 0
        statistics["n_steps"] = statistics["n_steps"].astype(int)
    if len(parts) > 1:
        statistics["part"] = posterior._choice
    groups: dict[str, Any] = {
        "posterior": {name: posterior._stored(name) for name in names},
        "sample_stats": statistics,
        "log_prior": {"parameters": statistics["log_prior"]},
    }
    if prior:
        if not is_one_model or parts[0].model != fit.model:
            raise InputError("An average has no one prior. Name a model, or use phjax.prior.")
        groups["prior"] = sampling.part_of(
            fit._solution, "prior", _PRIOR_SHAPE, posterior.seed
        ).figures
    return groups


def to_arviz(posterior: "Posterior", log_likelihood: bool, predictive: bool, prior: bool) -> Any:
    """`Posterior.to_arviz`."""
    fit = posterior.fit
    claims = posterior.fit.claims
    if claims is None and (log_likelihood or predictive or prior):
        raise InputError("This needs the claims. Load with phjax.load(path, claims=claims).")
    groups = _groups_of(posterior, prior)
    variable = fit.model.takes._variable
    if claims is not None and (log_likelihood or predictive):
        claims = claims._one_row_each()
        # Past the limit, draws are thinned alike in every group, so that the groups still match.
        chains, total = posterior._choice.shape
        count = min(total, MAX_POINTWISE // (len(claims) * chains * (log_likelihood + predictive)))
        if count < min(total, _FEWEST_DRAWS):
            raise InputError(
                f"{len(claims):,} claims are too many for a value of each under each draw. Use "
                "phjax.select(claims, criterion='cv') and diagnostics.predictive_check."
            )
        kept = np.arange(count) * total // count
        for name in groups.keys() - {"prior"}:
            groups[name] = {k: x[:, kept] for k, x in groups[name].items()}
        arguments = posterior, claims, chains * count
        if log_likelihood:
            groups["log_likelihood"] = {variable: by_row.log_likelihoods(*arguments)}
        if predictive:
            groups["posterior_predictive"] = {variable: by_row.replicates(*arguments)}
    if claims is not None:
        groups["observed_data"] = {variable: claims._values}
    coords: dict[str, Any] = {}
    dims = {"coefficients": ["covariate"]}
    if fit.model.is_one_loss:
        coords["level"] = list(LEVELS)
        dims |= {"VaR": ["level"], "TVaR": ["level"], variable: ["claim"]}
    if fit._design:
        coords["covariate"] = fit._design.coefficient_names
    return container(groups, coords, dims)


def container(groups: dict[str, Any], coords: dict[str, Any], dims: dict[str, list[str]]) -> Any:
    """The groups as whichever line of ArviZ is installed holds them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x on import
        import arviz

    if not arviz.__version__.startswith("0."):
        return arviz.from_dict(groups, coords=coords, dims=dims)
    log_prior = groups.pop("log_prior")
    data = arviz.from_dict(**groups, coords=coords, dims=dims)
    data.add_groups(log_prior=log_prior)
    return data
