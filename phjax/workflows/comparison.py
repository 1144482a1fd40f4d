"""Plain EM, accelerated EM, Adam, L-BFGS and NUTS on one model, side by side."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jax import Array

from phjax._checks import MAX_DRAWS, checked_seed, checked_size
from phjax._notice import Notice
from phjax._text import number, paragraphs, percent, plural, table
from phjax.data.base import DataLike
from phjax.data.claims import as_data
from phjax.data.summary import Atoms
from phjax.distributions.core.law import Law, computed
from phjax.inference.optimise.prepared import prepared_data
from phjax.inference.optimise.problem import random_starts
from phjax.inference.optimise.runs import NEAR
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.results.uncertain import Summarised
from phjax.risk.measures import checked_level
from phjax.workflows import fitting as api
from phjax.workflows.race import STEPS, Race, Trial
from phjax.workflows.selection.choice import select
from phjax.workflows.selection.contests import contest_for

PHASES = 3  # with fewer, every fitter has it easy


class Row(NamedTuple):
    """The result of one method's whole search, or of NUTS.

    Attributes:
        method: "em", "gradient" or "nuts".
        log_likelihood: At the maximum; for NUTS, at the best draw.
        seconds: The time taken.
        steps: The fitter's steps; for NUTS, leapfrog steps.
        tail_index: The fitted law's tail index; for NUTS, the median of the draws.
        var: The value at risk, in the claims' unit; for NUTS, the median of the draws. For a joint
            law both are its first margin's, and for arrivals those of a gap.
        converged: Whether the fit converged, or the draws passed their diagnostics.
    """

    method: str
    log_likelihood: float
    seconds: float
    steps: int
    tail_index: float
    var: float
    converged: bool


@dataclass(frozen=True, repr=False)
class Comparison(Summarised):
    """The result of `compare`: how well and how fast each method did on one model.

    Attributes:
        em: The result of `fit` with `method="em"`; for a model with no EM, with "auto".
        gradient: The result of `fit` with `method="gradient"`.
        nuts: The result of `posterior`.
        level: The probability level of the value at risk in `rows`.
        rows: A `Row` for each of `em`, `gradient` and `nuts`. Their times include any compiling
            that was left.
        trials: A `Trial` for each fitter, all from the same random starts.
    """

    em: Fit
    gradient: Fit
    nuts: Posterior
    level: float
    rows: tuple[Row, ...]
    trials: tuple[Trial, ...]

    @property
    def warnings(self) -> list[Notice]:
        """The warnings of the EM fit and of the posterior, each with a `code`."""
        return list(dict.fromkeys(self.em.warnings + self.nuts.warnings))

    @property
    def best_log_likelihood(self) -> float:
        """The best that any fitter reached from the random starts. The search may do better."""
        return max(trial.best for trial in self.trials)

    def summary(self) -> str:
        """Both tables as text, warnings first."""
        starts = len(self.trials[0].runs)
        header = "", "best", "median", "reached", "steps", "seconds", "compile s", "run s"
        trials = [
            (
                t.fitter,
                f"{t.best:.3f}",
                f"{t.median:.3f}",
                f"{t.reached} of {starts}",
                "-" if t.steps is None else f"{t.steps:,}",
                number(t.seconds, 2),
                f"{t.compile_seconds:.1f}",
                f"{t.run_seconds:.2f}",
            )
            for t in self.trials
        ]
        columns = "log-likelihood", "seconds", "steps", "tail index", f"VaR {percent(self.level)}"
        rows = [
            (
                r.method,
                f"{r.log_likelihood:.3f}",
                f"{r.seconds:.1f}",
                f"{r.steps:,}",
                number(r.tail_index),
                number(r.var),
                "yes" if r.converged else "NO",
            )
            for r in self.rows
        ]
        title = f"{self.em.model.name}, fitted to {plural(self.em.n, self.em.model.takes._noun)}"
        lead = max(self.em.log_likelihood, self.gradient.log_likelihood) - self.best_log_likelihood
        missed = [f"The whole search found a maximum {lead:.3f} higher, which every start missed."]
        sections = [
            paragraphs(*(f"Warning: {warning}" for warning in self.warnings)),
            paragraphs(title, *self.em.source.remarks()),
            f"Log-likelihood from the same {starts} random starts\n{table(header, trials)}",
            paragraphs(
                f"A start has reached the best of them, {self.best_log_likelihood:.3f}, once it is "
                f"within {NEAR}; steps and seconds are the medians until then. A fitter gets "
                f"{STEPS:,} steps. NUTS samples near a maximum and is not meant to reach it.",
                *missed * (lead > NEAR),
            ),
            f"phjax's whole search, and its posterior\n{table(('', *columns, 'converged'), rows)}",
            "For NUTS: the best draw's likelihood, leapfrog steps, and medians.",
        ]
        return "\n\n".join(filter(None, sections))


def compare(
    claims: DataLike,
    model: AbstractModel | str | Fit | None = None,
    *,
    level: float = 0.995,
    draws: int = 1000,
    seed: int = 0,
    atoms: Atoms = None,
    starts: int = 20,
) -> Comparison:
    """Compare plain EM, accelerated EM, Adam, L-BFGS and NUTS on one model, from the same starts.

    It then runs the whole search of `fit`, by EM and by gradient, and draws from the posterior.

    Args:
        claims: `Claims`, or an array of losses; or `JointClaims`, `ClaimCounts` or `ClaimTimes`.
        model: A model; or a fit, for its model, truncation and atoms. By default, the best of
            3 phases or states. One that has no EM is run by the other fitters.
        level: The probability level of the value at risk that is shown.
        draws: The number of draws in each of the posterior's chains.
        seed: Fixes the starts, the search and the draws.
        atoms: Amounts that get a probability of their own, as in `fit`.
        starts: How many random starts.

    Returns:
        A `Comparison`, which prints as two tables.
    """
    seed = checked_seed(seed)
    source = None
    level = float(checked_level(level))
    starts = checked_size("starts", starts, 10_000)
    draws = checked_size("draws", draws, MAX_DRAWS)
    if model is None:
        models = contest_for(as_data(claims)).of_size(PHASES)
        model = select(claims, models, seed=seed, atoms="auto" if atoms is None else atoms).best
    if isinstance(model, Fit):
        atoms = model.source.atoms if atoms is None else atoms
        source = model.source
        model = model.model
    searched, data = checked_model(model).for_data(claims)
    claims = source.as_fitted(data) if source else data
    prepared = prepared_data(claims, searched, atoms)
    race = Race(searched, prepared, random_starts(searched, prepared.summary, starts, seed), seed)

    methods = "em" if searched.has_em else "auto", "gradient"
    fits = [api.fit(claims, model, method, seed, atoms=atoms) for method in methods]
    if source:
        fits = [replace(fit, source=replace(source, atoms=fit.source.atoms)) for fit in fits]
    best = max(fits, key=lambda fit: fit.log_likelihood)
    compression = best._solution.level
    trials = race.trials(compression)
    began = time.perf_counter()
    nuts = api.posterior(claims, best, draws=draws, seed=seed)
    last = _posterior_row(nuts, time.perf_counter() - began, level)
    rows = *(_fit_row(fit, level) for fit in fits), last
    return Comparison(fits[0], fits[1], nuts, level, rows, trials)


def _tail_and_var(law: Law, level: Array) -> Array:
    return law._tail_and_var(level)


def _fit_row(fit: Fit, level: float) -> Row:
    index, var = np.asarray(computed(_tail_and_var, fit.distribution, np.asarray(level))).tolist()
    return Row(fit.method, fit.log_likelihood, fit.seconds, fit.steps, index, var, fit.converged)


def _posterior_row(post: Posterior, seconds: float, level: float) -> Row:
    index, var = np.median(post._over(_tail_and_var, np.asarray(level)), (0, 1)).tolist()
    best = post._stored("total_log_likelihood").max()
    steps = post._stored("n_steps").sum()
    return Row("nuts", float(best), seconds, int(steps), index, var, post.converged)
