"""The whole search by EM and by gradient, and the posterior: each timed as a user would call it."""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array

from phjax.distributions.core.law import Law, computed
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.workflows import fitting
from phjax.workflows.comparison.entrants import ACCELERATED_EM, L_BFGS, NUTS, QUASI_NEWTON
from phjax.workflows.comparison.timing import Times, timed_twice

_FITTERS = {"em": ACCELERATED_EM, "auto": QUASI_NEWTON, "gradient": L_BFGS, "nuts": NUTS}


class Row(NamedTuple):
    """The result of one method's whole search, or of NUTS.

    Attributes:
        method: The `method` of `fit` or `posterior`: "em", "gradient" or "nuts".
        log_likelihood: At the maximum; for NUTS, at the best draw.
        seconds: The wall time taken, without compiling.
        steps: The fitter's steps; for NUTS, leapfrog steps.
        tail_index: The fitted law's tail index; for NUTS, the median of the draws.
        var: The value at risk, in the claims' unit; for NUTS, the median of the draws. For a joint
            law both are its first margin's, and for arrivals those of a gap.
        converged: Whether the fit converged, or the draws passed their diagnostics.
        fitter: The fitter's name in the rest of the comparison, such as "accelerated EM".
        cpu_seconds: The CPU time taken on all cores, without compiling.
        compile_seconds: The wall time to compile, or load, what was not yet in memory.
        compile_cpu_seconds: The CPU time of that.
    """

    method: str
    log_likelihood: float
    seconds: float
    steps: int
    tail_index: float
    var: float
    converged: bool
    fitter: str
    cpu_seconds: float
    compile_seconds: float
    compile_cpu_seconds: float


class Methods(NamedTuple):
    """The results of the three methods, and a row for each."""

    em: Fit
    gradient: Fit
    nuts: Posterior
    rows: tuple[Row, ...]


def whole_methods(fit: Fit, level: float, draws: int) -> Methods:
    """The methods on the model and claims of a fit. Each runs twice, to set compiling apart."""
    solution, atoms = fit._solution, fit.source.atoms or None
    fits, rows = [], []
    for method in "em" if solution.model.has_em else "auto", "gradient":
        search = functools.partial(fitting.fit, solution.claims, fit.model, method, fit.seed)
        found, *times = timed_twice(functools.partial(search, atoms=atoms))
        fits.append(replace(found, source=fit.source))
        figures = np.asarray(computed(_tail_and_var, found.distribution, np.asarray(level)))
        rows.append(_row(found, found.log_likelihood, found.steps, figures, *times))

    best = max(fits, key=lambda found: found.log_likelihood)
    sample = functools.partial(fitting.posterior, best._data, best, draws=draws, seed=fit.seed)
    nuts, *times = timed_twice(sample)
    figures = np.median(nuts._over(_tail_and_var, np.asarray(level)), (0, 1))
    highest = float(nuts._stored("total_log_likelihood").max())
    rows.append(_row(nuts, highest, int(nuts._stored("n_steps").sum()), figures, *times))
    return Methods(fits[0], fits[1], nuts, tuple(rows))


def _tail_and_var(law: Law, level: Array) -> Array:
    return law._tail_and_var(level)


def _row(
    result: Fit | Posterior,
    log_likelihood: float,
    steps: int,
    tail_and_var: np.ndarray,
    running: Times,
    compiling: Times,
) -> Row:
    return Row(
        method=result.method,
        log_likelihood=log_likelihood,
        seconds=running.wall,
        steps=steps,
        tail_index=float(tail_and_var[0]),
        var=float(tail_and_var[1]),
        converged=result.converged,
        fitter=_FITTERS[result.method],
        cpu_seconds=running.cpu,
        compile_seconds=compiling.wall,
        compile_cpu_seconds=compiling.cpu,
    )
