"""A search's best optimum as a `Fit`, with what a user must know of it."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from phjax._devices import device_name
from phjax._notice import Notice
from phjax._text import amount_in_full, plural
from phjax.data.claims import Claims
from phjax.data.observations import JointClaims
from phjax.inference import intervals
from phjax.inference.solution import Solution
from phjax.model.observed import ObservationModel
from phjax.model.regression import Regression
from phjax.results.fit import Fit
from phjax.results.observed import ObservedFit
from phjax.results.provenance import Provenance

_CLAIMS_PER_PARAMETER = 10
_AT_BOUND = 0.05
_RUNNING = 9.0  # a log scale this far from the claims may be on its way to its bound
_FLAT = 10.0  # and it is, if its standard error is this large
_PILE = 5  # times as many claims as the average amount has


def fit_of(
    solution: Solution, method: str, seconds: float, source: Provenance | None = None
) -> Fit:
    """The best optimum as a `Fit`."""
    model, best, rung = solution.model, solution.best, solution.rung
    count, steps = model.parameter_count(best.point), 0
    while rung is not None:
        steps, rung = steps + rung.steps, rung.below
    coefficients = standard_errors = None
    variances = functools.cache(lambda: intervals.covariance(solution).diagonal())
    if design := solution.design:
        places = best.point.space.places("beta")
        errors = np.sqrt(variances()[places])
        coefficients, standard_errors = (
            dict(zip(design.coefficient_names, design.coefficients(x).tolist(), strict=True))
            for x in (best.point.theta[places], errors)
        )
    value = solution.log_likelihood(best.point)
    kind = cast(type[Fit], ObservedFit if isinstance(model, ObservationModel) else Fit)
    fit = kind(
        model=model.base if isinstance(model, Regression) else model,
        distribution=solution.law(best.point),
        log_likelihood=value,
        parameter_count=count,
        converged=best.converged,
        warnings=_warnings(solution, count, variances),
        method=method,
        seed=solution.seed,
        steps=steps,
        seconds=seconds,
        history=best.values - best.values[-1] + value,
        source=source or Provenance.of(solution.claims, solution.outline),
        tail_weight=solution.prepared.tail_weight,
        coefficients=coefficients,
        standard_errors=standard_errors,
        claims=solution.claims,
        _design=design,
        _search=solution,
        device=device_name(),
    )
    if isinstance(model, ObservationModel):
        fit.warnings.extend(model.contradictions(fit.distribution, solution.claims, fit.bic))
    return fit


def data_warnings(solution: Solution, count: int) -> list[Notice]:
    """What is wrong with these claims for a model of this size, however it is fitted."""
    outline, model, notices = solution.outline, solution.model, []
    noun = model.noun if isinstance(model, ObservationModel) else "claim"
    if outline.n < _CLAIMS_PER_PARAMETER * count:
        text = (
            f"{plural(outline.n, noun)} are too few for {plural(count, 'parameter')}; ten for "
            "each is the least to trust. Use a smaller model."
        )
        notices.append(Notice("few-claims", text))
    if (ties := np.setdiff1d(outline.heavy, outline.atoms)).size:
        text = (
            f"Over 5% of the claims share the amount {', '.join(amount_in_full(x) for x in ties)}. "
            "Such ties can pull the fit into a spike: give them atoms, with atoms='auto' (--atoms)."
        )
        notices.append(Notice("heavy-ties", text))
    claims = solution.claims
    if isinstance(claims, JointClaims):
        limits = ((name, hidden_limit(claims.known(name))) for name in claims.names)
        return notices + [
            Notice(x.code, f"In {name}: {x}") for name, piles in limits for x in piles
        ]
    return notices + (hidden_limit(claims) if isinstance(claims, Claims) else [])


def hidden_limit(claims: Claims) -> list[Notice]:
    """A pile of claims at the top makes the tail look as if it ended there."""
    piled = claims.weights[claims.exact & (claims.losses == claims.largest)].sum()
    if piled < _PILE * claims.n / len(claims):  # a quick test first
        return []
    if piled < _PILE * claims.n / np.unique(claims.losses[claims.weights > 0]).size:
        return []
    text = (
        f"{plural(piled, 'claim')} equal the largest amount, {claims.largest:,.10g}. If that is a "
        "policy limit, the tail is understated: give it with --limit, or as `censored`."
    )
    return [Notice("hidden-limit", text)]


def _warnings(solution: Solution, count: int, variances: Callable[[], np.ndarray]) -> list[Notice]:
    best, (space, theta) = solution.best, solution.best.point
    notices = data_warnings(solution, count)
    if not best.converged:
        text = (
            "The fit did not converge: the likelihood was still rising. Do not rely on it. Try "
            "a smaller model, another method, or more steps."
        )
        notices.insert(0, Notice("not-converged", text))
    near = (theta < space.lower + _AT_BOUND) | (theta > space.upper - _AT_BOUND)
    running = (np.abs(theta) > _RUNNING) & (not space.form.has_users_code)  # a user's has any size
    is_judged = space.active & ~space.counted
    if solution.design and solution.design.choices:  # gates have a warning of their own
        is_judged[space.places("beta")] = False
    if (running & is_judged).any():
        running &= ~(variances() < _FLAT**2)
    if ((near | running) & is_judged).any():
        text = (
            "The fit sits on a boundary: a shape or scale ran to the end of its range, where this "
            "family turns into another. "
        )
        text += (
            "Its tail index may mean little; compare"
            if solution.model.has_power_tail
            else "Compare"
        )
        text += " other families."
        notices.append(Notice("at-bound", text))
    if solution.prepared.tail_weight:
        text = "The fit is weighted to the tail, so its AIC and BIC rank it too low."
        notices.append(Notice("tail-weighted", text))
    return notices + solution.model.remarks(best.point.entries, solution.outline)
