"""Maximum likelihood for a named model."""

import contextlib
import time
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._runtime import one_at_a_time
from phjax._text import number, plural
from phjax.data.claims import Claims, as_claims, fingerprint
from phjax.distributions import checks
from phjax.inference import intervals
from phjax.inference.em import EM, QuasiNewton
from phjax.inference.evidence import evidence_of
from phjax.inference.fit import Fit
from phjax.inference.loop import Fitter
from phjax.inference.search import MAX_STEPS, rungs
from phjax.inference.solution import Solution
from phjax.inference.source import Source
from phjax.model.frame import Frame
from phjax.model.matrix import Model
from phjax.model.regression import Regression, design_of
from phjax.model.specification import Specification, checked_choice, checked_size

METHODS = ("auto", "em", "gradient")


def fitter_of(method: str) -> Fitter:
    if method == "gradient":
        from phjax.inference.gradient import LBFGS

        return LBFGS()
    return EM() if method == "em" else QuasiNewton()


def checked_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**63:
        raise InputError(f"seed = {seed!r} is not allowed. Give a whole number of 0 or more.")
    return int(seed)


def specified(model: Any, claims: Claims) -> Specification:
    """The model to search: a family's name as a `Model`, and with covariates as a regression."""
    model = Model(model) if isinstance(model, str) else model
    if not isinstance(model, Specification):
        raise InputError(
            f"model is of type {type(model).__name__}. Give one such as phjax.Model('pareto', 3)."
        )
    if not claims.covariates:
        return model
    if not isinstance(model, Model):
        raise InputError("Only a Model takes covariates. Use one, or give claims without them.")
    return Regression(model, design_of(claims, model.regression))


def solve(
    claims: Claims,
    model: Any,
    method: str = "auto",
    seed: int = 0,
    atoms: Any = None,
    tail_weight: float = 0.0,
    max_steps: int = MAX_STEPS,
    mesh: Any = None,
) -> Solution:
    """Search a model."""
    model, seed = specified(model, claims), checked_seed(seed)
    checks.checked("tail_weight", tail_weight, lambda w: (w >= 0) & (w < 1e9), "0 or more")
    checked_size("max_steps", max_steps, 10**7)
    if method == "em" and not model.has_em:
        raise InputError(f"There is no EM for {model.name}. Use method='auto' or 'gradient'.")
    evidence = evidence_of(claims, model, atoms, float(tail_weight), mesh)
    with one_at_a_time() if mesh is not None else contextlib.nullcontext():
        *_, rung = rungs(model, evidence, fitter_of(method), seed, max_steps)
    evidence.leave_mesh()
    return Solution(claims, evidence, rung, seed)


def fit_model(claims: Any, model: Any, method: str = "auto", seed: int = 0, **options: Any) -> Fit:
    """Search a model, and report its best optimum."""
    began, method = time.perf_counter(), checked_choice("method", method, METHODS)
    solution = solve(as_claims(claims), model, method, seed, **options)
    return result_of(solution, method, time.perf_counter() - began)


def source_of(claims: Claims, frame: Frame, assumed: bool = False) -> Source:
    return Source(
        n=claims.n,
        start=frame.start,
        largest=claims.largest,
        atoms=tuple(frame.atoms.tolist()),
        fingerprint=fingerprint(claims),
        assumed=assumed,
        lone_atom=bool(np.any(frame.shares[frame.atoms == frame.start] * frame.n < 1.5)),
    )


def result_of(solution: Solution, method: str, seconds: float, source: Source | None = None) -> Fit:
    """The best optimum as a `Fit`."""
    model, best, rung = solution.model, solution.best, solution.rung
    count, steps = model._count(best.point), 0
    while rung is not None:
        steps, rung = steps + rung.steps, rung.below
    coefficients = standard_errors = None
    if design := solution.evidence.design:
        places = best.point.space.places("beta")
        errors = np.sqrt(intervals.covariance(solution).diagonal()[places])
        coefficients, standard_errors = (
            dict(zip(design.names, (x / design.spreads).tolist(), strict=True))
            for x in (best.point.theta[places], errors)
        )
    value = solution.log_likelihood(best.point)
    return Fit(
        model=model.base if isinstance(model, Regression) else model,
        distribution=solution.law(best.point),
        log_likelihood=value,
        parameter_count=count,
        converged=best.converged,
        warnings=warnings_of(solution, count),
        method=method,
        seed=solution.seed,
        steps=steps,
        seconds=seconds,
        history=best.values - best.values[-1] + value,
        source=source or source_of(solution.claims, solution.frame),
        tail_weight=solution.evidence.tail_weight,
        coefficients=coefficients,
        standard_errors=standard_errors,
        claims=solution.claims,
        _design=design,
        _solution=solution,
    )


def data_warnings(solution: Solution, count: int) -> list[str]:
    """What is wrong with these claims for a model of this size, however it is fitted."""
    frame, found = solution.frame, []
    if frame.n < 10 * count:
        found.append(
            f"{plural(frame.n, 'claim')} are too few for {plural(count, 'parameter')}; ten for "
            "each is the least to trust. Use a smaller model."
        )
    if (ties := np.setdiff1d(frame.heavy, frame.atoms)).size:
        found.append(
            f"Over 5% of the claims share the amount {', '.join(number(x, 8) for x in ties)}. "
            "Such ties can pull the fit into a spike: give them atoms, with atoms='auto' (--atoms)."
        )
    return found


def warnings_of(solution: Solution, count: int) -> list[str]:
    """What a user must know of an optimum."""
    best, (space, theta) = solution.best, solution.best.point
    found = data_warnings(solution, count)
    if not best.converged:
        found.insert(
            0,
            "The fit did not converge: the likelihood was still rising. Do not rely on it. Try "
            "a smaller model, another method, or more steps.",
        )
    near = (theta < space.lower + 0.05) | (theta > space.upper - 0.05)
    # A scale this far from the claims is on its way to the bound. A user's own may have any size.
    named = not callable(solution.model.family) and solution.model.family != "custom"
    running = named & (np.abs(theta) > 9)
    if ((near | running) & space.active & ~space.counted).any():
        found.append(
            "The fit sits on a boundary: a shape or scale ran to the end of its range, where this "
            "family turns into another. Its tail index may mean little; compare other families."
        )
    if solution.evidence.tail_weight:
        found.append("The fit is weighted to the tail, so its AIC and BIC rank it too low.")
    return found + solution.model._remarks(best.point.entries, solution.frame)
