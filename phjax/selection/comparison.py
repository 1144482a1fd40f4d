"""EM, gradient and NUTS on one model, side by side."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phjax._text import number, percent, table
from phjax.inference import figures
from phjax.inference.draws import over_laws, stacked
from phjax.inference.fit import Fit, Summarised
from phjax.inference.posterior import Posterior
from phjax.risk.measures import checked_level
from phjax.selection import entry


class Row(NamedTuple):
    """One fitter's result. For NUTS: the best draw's likelihood, leapfrog steps, and medians."""

    method: str
    log_likelihood: float
    seconds: float
    steps: int
    tail_index: float
    var: float
    converged: bool


@dataclass(frozen=True, repr=False)
class Comparison(Summarised):
    """The three results, and a row for each. Times include compiling."""

    em: Fit
    gradient: Fit
    nuts: Posterior
    level: float
    rows: tuple[Row, ...]

    def summary(self) -> str:
        header = (
            "",
            "log-likelihood",
            "seconds",
            "steps",
            "tail index",
            f"VaR {percent(self.level)}",
            "converged",
        )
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
        notes = (
            "Times include compiling. For NUTS: the best draw's likelihood, leapfrog steps, "
            "and medians."
        )
        warnings = [f"Warning: {w}" for w in dict.fromkeys(self.em.warnings + self.nuts.warnings)]
        title = f"{self.em.model.name}, fitted to {self.em.n:,.10g} claims"
        return "\n".join([*warnings, title, *self.em.source.remarks(), table(header, rows), notes])


def compare(
    claims: Any,
    model: Any,
    *,
    level: float = 0.995,
    draws: int = 1000,
    seed: int = 0,
    atoms: Any = None,
) -> Comparison:
    """Fit one model by EM, by gradient and by NUTS."""
    levels, rows = np.array([float(checked_level(level))] * len(figures.LEVELS)), []
    fits = [entry.fit(claims, model, method, seed, atoms=atoms) for method in ("em", "gradient")]
    for fit in fits:
        solution = fit._solved()
        point = solution.best.point
        laws = stacked(solution.model, point.space, point.theta[None], solution.frame)
        found = over_laws(figures.figures, laws, levels, figures.around(1.0))
        risk = float(found["tail_index"][0]), float(found["VaR"][0, 0])
        rows.append(
            Row(fit.method, fit.log_likelihood, fit.seconds, fit.steps, *risk, fit.converged)
        )
    began = time.perf_counter()
    nuts = entry.posterior(
        claims, max(fits, key=lambda f: f.log_likelihood), draws=draws, seed=seed
    )
    seconds, draws_of = time.perf_counter() - began, nuts._risk(levels)
    best = float(nuts._stored("total_log_likelihood").max())
    risk = float(np.median(draws_of["tail_index"])), float(np.median(draws_of["VaR"][..., 0]))
    rows.append(
        Row("nuts", best, seconds, int(nuts._stored("n_steps").sum()), *risk, nuts.converged)
    )
    return Comparison(fits[0], fits[1], nuts, float(level), tuple(rows))
