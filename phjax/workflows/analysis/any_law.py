"""What an analysis says of a law of any kind: its fit, its warnings and its own few figures."""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.distributions.core.figures import LEVELS, around
from phjax.distributions.core.law import Law
from phjax.inference.intervals import normal_point
from phjax.present.wording import Record
from phjax.results.fit import REFERENCE_RISK, Fit
from phjax.results.posterior import Posterior
from phjax.risk.results import estimate, listed, summarise
from phjax.workflows.analysis.figures import Layer
from phjax.workflows.selection.ranking import Ranking


def scores_of(fit: Fit) -> Record:
    """What was fitted, to how many rows, and how well."""
    scores = {name: getattr(fit, name) for name in ("log_likelihood", "aic", "bic")}
    return {"n": fit.n, "model": fit.model.name, "parameters": fit.parameter_count, **scores}


def _by_standard_error(value: float, error: float) -> Record:
    reach = normal_point(0.95) * error
    return estimate(value, value - reach, value + reach)


def coefficients_of(fit: Fit, post: Posterior | None) -> Record:
    """A regression's coefficients with their intervals, under their keys; nothing without any."""
    if not (fit.coefficients and fit.standard_errors):
        return {}
    values = map(_by_standard_error, fit.coefficients.values(), fit.standard_errors.values())
    values = listed(summarise(post._stored("coefficients"))) if post else values
    named = dict(zip(fit.coefficients, values, strict=True))
    return {"figures_for": "reference risk", "coefficients": named}


def common_record(
    fit: Fit, post: Posterior | None, ranking: Ranking | None, more: Sequence[Notice] = ()
) -> Record:
    """What the records of joint claims, counts and arrivals share, with any `more` warnings."""
    warnings = list(dict.fromkeys([*fit.warnings, *(post.warnings if post else ()), *more]))
    notes = [ranking.reason] if ranking else []
    return {
        **scores_of(fit),
        "converged": fit.converged and (post is None or post.converged),
        "warnings": warnings,
        "warning_codes": [warning.code for warning in warnings],
        "notes": notes + fit._remarks() + [REFERENCE_RISK] * bool(fit.coefficients),
        **coefficients_of(fit, post),
    }


def _own_figures(law: Law) -> Array:
    figures = law._figures(jnp.array(LEVELS), jnp.asarray(around(1.0)))
    return jnp.hstack([figures[name] for name in law._labels(1.0)])


def plain_record(
    fit: Fit,
    post: Posterior | None,
    ranking: Ranking | None,
    levels: Sequence[float],
    layers: Sequence[Layer],
) -> Record:
    """The law's own figures, by the words that it has for them."""
    if layers:
        raise InputError("Only amounts have layers. Give this fit to risk.price as the frequency.")
    labels = itertools.chain(*fit.distribution._labels(1.0).values())
    figures = dict(zip(labels, listed((post or fit)._estimate(_own_figures)), strict=True))
    intervals = "posterior" if post else "profile likelihood"
    return common_record(fit, post, ranking) | {"intervals": intervals, "figures": figures}
