"""A search's best optimum as a `Fit`, with what a user must know of it."""

import functools
from collections.abc import Callable
from typing import cast

import numpy as np

from phjax._notice import Notice
from phjax._text import amount_in_full, number, plural
from phjax.inference import intervals
from phjax.inference.optimise.solution import Solution
from phjax.models.core.space import spreads_at
from phjax.results.fit import Fit
from phjax.results.observed import ObservedFit
from phjax.results.provenance import Provenance
from phjax.runtime.devices import device_name

_CLAIMS_PER_PARAMETER = 10
_AT_BOUND = 0.05
_RUNNING = 9.0  # a log scale this far from the claims may be on its way to its bound
_FLAT = 10.0  # and it is, if its standard error is this large
# The log chance of being seen: the widest interval, and the least estimate, that still fix it.
_OPEN = np.log(10)
_HARDLY_SEEN = np.log(1e-4)


def fit_of(
    solution: Solution,
    method: str,
    seconds: float,
    source: Provenance | None = None,
    is_lazy: bool = False,
) -> Fit:
    """The best optimum as a `Fit`. A lazy one of one loss puts off all that takes any work."""
    model = solution.model
    best = solution.best
    result = solution.result
    count = solution.parameter_count
    steps = 0
    while result is not None:
        steps = steps + result.steps
        result = result.below
    coefficients = standard_errors = spreads = None
    covariance = functools.cache(lambda: intervals.covariance(solution))
    if design := model.design:
        space, theta = best.point
        deviations = space.split(space.ties @ np.sqrt(covariance().diagonal()))
        coefficients, standard_errors = (
            dict(zip(design.coefficient_names, design.coefficients(x).tolist(), strict=True))
            for x in (space.entries(theta), deviations)
        )
    if design and design.groups:
        spreads = dict(
            zip(design.labels(design.varying), spreads_at(best.point).tolist(), strict=True)
        )
    value = functools.cache(lambda: solution.log_likelihood(best.point))
    extras = {
        "distribution": lambda: solution.law(best.point),
        "log_likelihood": value,
        "warnings": lambda: _warnings(solution, count, covariance),
        "history": lambda: best.values - best.values[-1] + value(),
        "source": lambda: source or Provenance.of(solution.claims, solution.summary),
    }
    if is_lazy:
        extras = {name: functools.partial(_freeing, solution, x) for name, x in extras.items()}
    fit = (Fit if model.is_one_loss else cast(type[Fit], ObservedFit))._deferring(
        extras,
        model=model.given,
        parameter_count=count,
        converged=best.converged,
        method=method,
        seed=solution.seed,
        steps=steps,
        seconds=seconds,
        tail_weight=solution.prepared.tail_weight,
        coefficients=coefficients,
        standard_errors=standard_errors,
        claims=solution.claims,
        _design=design,
        _search=solution,
        device=device_name(),
        spreads=spreads,
    )
    if not model.is_one_loss:  # the tail of one loss is checked when it is selected or analysed
        fit.warnings.extend(model.checks(fit._laws_of(solution.claims), solution.claims, fit.bic))
    if is_lazy:
        solution.prepared.free_blocks()
    else:
        fit._complete()
    return fit


def _freeing(solution: Solution, work: Callable[[], object]) -> object:
    """A lazy fit is one of thousands, which must not each keep their claims on a device."""
    result = work()
    solution.prepared.free_blocks()
    return result


def data_warnings(solution: Solution, count: int) -> list[Notice]:
    """What is wrong with these claims for a model of this size, however it is fitted."""
    summary = solution.summary
    noun = solution.claims._noun
    notices = []
    if summary.n < _CLAIMS_PER_PARAMETER * count:
        text = (
            f"{plural(summary.n, noun)} are too few for {plural(count, 'parameter')}; ten for "
            "each is the least to trust. Use a smaller model."
        )
        notices.append(Notice("few-claims", text))
    if (ties := np.setdiff1d(summary.heavy, summary.atoms)).size:
        text = (
            f"Over 5% of the claims share the amount {', '.join(amount_in_full(x) for x in ties)}. "
            "Such ties can pull the fit into a spike: give them atoms, with atoms='auto' (--atoms)."
        )
        notices.append(Notice("heavy-ties", text))
    return solution.claims._warnings() + notices


def _on_the_ground_up(solution: Solution, covariance: Callable[[], np.ndarray]) -> list[Notice]:
    """A warning if covariates act on a law that the truncated claims leave almost wholly open."""
    if (reaching := solution.log_reaching()) is None:
        return []
    estimate, slope = reaching
    reach = intervals.normal_point(0.95) * np.sqrt(slope @ covariance() @ slope)
    lower = np.nan_to_num(estimate - reach, nan=-np.inf)
    upper = np.fmin(estimate + reach, 0.0)
    if upper - lower < _OPEN and estimate > _HARDLY_SEEN:
        return []
    text = (
        "The claims cannot fix the law from the ground up: the chance that a loss reaches "
        f"{amount_in_full(solution.summary.start)} could be from {number(np.exp(lower), 2)} to "
        f"{number(np.exp(upper), 2)}. The fitted laws above that amount stand. Do not use the law "
        "below it, and read each coefficient with its standard error."
    )
    return [Notice("ground-up-unfixed", text)]


def _warnings(solution: Solution, count: int, covariance: Callable[[], np.ndarray]) -> list[Notice]:
    best = solution.best
    space, theta = solution.best.point
    notices = data_warnings(solution, count)
    if not best.converged:
        text = (
            "The fit did not converge: the likelihood was still rising. Do not rely on it. Try "
            "a smaller model, another method, or more steps."
        )
        notices.insert(0, Notice("not-converged", text))
    near = (theta < space.lower + _AT_BOUND) | (theta > space.upper - _AT_BOUND)
    running = (np.abs(theta) > _RUNNING) & (
        not space.builder.has_users_code
    )  # a user's has any size
    is_judged = space.active & ~space.has_m_step
    if solution.model.design and solution.model.design.choices:  # gates have a warning of their own
        is_judged[space.places("beta")] = False
    if (running & is_judged).any():
        running &= ~(covariance().diagonal() < _FLAT**2)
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
    remarks = solution.model.remarks(best.point.entries, solution.summary)
    return notices + remarks + _on_the_ground_up(solution, covariance)
