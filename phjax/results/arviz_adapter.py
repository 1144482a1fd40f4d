"""The one place that knows both lines of ArviZ: 0.23's InferenceData and 1.x's DataTree."""

import warnings
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import one_row_each
from phjax.inference.bayes.parts import MixedDraws
from phjax.inference.headline import LEVELS
from phjax.results.fit import Fit
from phjax.results.pointwise import pointwise_draws

MAX_POINTWISE = 125_000_000  # values: 1 GB


def to_arviz(posterior: MixedDraws, fit: Fit, log_likelihood: bool) -> Any:
    """Functions of the law only: entries of T are not identified."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x on import
        import arviz

    first, claims = posterior.parts[0], fit.claims
    draws = {name: posterior._stored(name) for name in first.figures}
    shared = [n for n in first.statistics if all(n in p.statistics for p in posterior.parts)]
    statistics = {name: posterior._stored(name) for name in shared}
    if "diverging" in statistics:
        statistics["diverging"] = statistics["diverging"] > 0
        statistics["n_steps"] = statistics["n_steps"].astype(int)
    if len(posterior.parts) > 1:
        statistics["part"] = posterior._choice
    groups: dict[str, Any] = {"posterior": draws, "sample_stats": statistics}
    coords: dict[str, Any] = {"level": list(LEVELS)}
    dims = {"VaR": ["level"], "TVaR": ["level"], "coefficients": ["covariate"], "loss": ["claim"]}
    if fit._design:
        coords["covariate"] = fit._design.names
    if claims is not None and log_likelihood:
        claims = one_row_each(claims)
        # Past the limit, draws are thinned alike in every group, so that the groups still match.
        chains, total = posterior._choice.shape
        count = min(total, MAX_POINTWISE // (len(claims) * chains))
        if count < min(total, 25):
            raise InputError(
                f"{len(claims):,} claims are too many for a log-likelihood of each under each "
                "draw. Compare models with phjax.select(claims, criterion='cv')."
            )
        kept = np.arange(count) * total // count
        groups = {k: {name: x[:, kept] for name, x in group.items()} for k, group in groups.items()}
        groups["log_likelihood"] = {"loss": pointwise_draws(posterior, fit, claims, chains * count)}
    elif log_likelihood:
        raise InputError("This needs the claims. Load with phjax.load(path, claims=claims).")
    if claims is not None:
        groups["observed_data"] = {"loss": claims.losses}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, coords=coords, dims=dims)
    return arviz.from_dict(groups, coords=coords, dims=dims)
