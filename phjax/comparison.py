"""Plain EM, accelerated EM, Adam, L-BFGS and NUTS on one model, side by side."""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from phjax import api
from phjax._checks import checked_seed, checked_size
from phjax._notice import Notice
from phjax._text import number, paragraphs, percent, table
from phjax.data.claims import ClaimsLike, as_claims
from phjax.inference import headline
from phjax.inference.draws import over_laws, stacked
from phjax.inference.prepared import prepared_claims
from phjax.inference.problem import random_starts
from phjax.inference.race import STEPS, Race, Trial
from phjax.inference.search import NEAR
from phjax.model.outline import Atoms
from phjax.model.regression import specified
from phjax.model.specification import Specification
from phjax.results.fit import Fit, Summarised
from phjax.results.posterior import Posterior
from phjax.risk.measures import checked_level
from phjax.selection.choice import select

PHASES = 3  # with fewer, every fitter has it easy


class Row(NamedTuple):
    """The result of one method's whole search, or of NUTS.

    Attributes:
        method: "em", "gradient" or "nuts".
        log_likelihood: At the maximum; for NUTS, at the best draw.
        seconds: The time taken.
        steps: The fitter's steps; for NUTS, leapfrog steps.
        tail_index: The fitted law's tail index; for NUTS, the median of the draws.
        var: The value at risk, in the claims' unit; for NUTS, the median of the draws.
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
        em: The result of `fit` with `method="em"`.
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
        title = f"{self.em.model.name}, fitted to {self.em.n:,.10g} claims"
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
    claims: ClaimsLike,
    model: Specification | str | Fit | None = None,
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
        claims: `Claims`, or an array of losses.
        model: A model; or a fit, for its model, truncation and atoms. By default, the best matrix
            family of 3 phases.
        level: The probability level of the value at risk that is shown.
        draws: The number of draws in each of the posterior's chains.
        seed: Fixes the starts, the search and the draws.
        atoms: Amounts that get a probability of their own, as in `fit`.
        starts: How many random starts.

    Returns:
        A `Comparison`, which prints as two tables.
    """
    claims, seed, source = as_claims(claims), checked_seed(seed), None
    levels = np.full(len(headline.LEVELS), float(checked_level(level)))
    starts = checked_size("starts", starts, 10_000)
    if model is None:
        model = select(
            claims, phases=PHASES, seed=seed, atoms="auto" if atoms is None else atoms
        ).best
    if isinstance(model, Fit):
        atoms = model.source.atoms if atoms is None else atoms
        claims, source, model = model.source.as_fitted(claims), model.source, model.model
    searched = specified(model, claims)
    searched.check_has_em()
    prepared = prepared_claims(claims, searched, atoms)
    race = Race(searched, prepared, random_starts(searched, prepared.outline, starts, seed), seed)

    fits = [api.fit(claims, model, method, seed, atoms=atoms) for method in ("em", "gradient")]
    if source:
        fits = [replace(fit, source=replace(source, atoms=fit.source.atoms)) for fit in fits]
    best = max(fits, key=lambda fit: fit.log_likelihood)
    compression = best._solution.level
    trials = race.trials(compression)
    began = time.perf_counter()
    nuts = api.posterior(claims, best, draws=draws, seed=seed)
    last = _posterior_row(nuts, time.perf_counter() - began, levels)
    rows = *(_fit_row(fit, levels) for fit in fits), last
    return Comparison(fits[0], fits[1], nuts, float(level), rows, trials)


def _fit_row(fit: Fit, levels: np.ndarray) -> Row:
    solution = fit._solution
    space, theta = solution.best.point
    laws = stacked(solution.model, space, theta[None], solution.outline)
    figures = over_laws(headline.figures, laws, levels, headline.around(1.0))
    risk = float(figures["tail_index"][0]), float(figures["VaR"][0, 0])
    return Row(fit.method, fit.log_likelihood, fit.seconds, fit.steps, *risk, fit.converged)


def _posterior_row(post: Posterior, seconds: float, levels: np.ndarray) -> Row:
    draws, best = post._risk(levels), float(post._stored("total_log_likelihood").max())
    risk = float(np.median(draws["tail_index"])), float(np.median(draws["VaR"][..., 0]))
    return Row("nuts", best, seconds, int(post._stored("n_steps").sum()), *risk, post.converged)
