"""Models in order of merit, and why the first is first."""

from dataclasses import dataclass, replace

import numpy as np

from phjax._notice import Notice
from phjax._text import number, plural
from phjax.data.base import DataLike
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import TailCheck
from phjax.present.document import Table
from phjax.present.summary import Line, Summarised, lines_as_text, warning_lines
from phjax.results.fit import Fit
from phjax.workflows.selection.spikes import SPIKE

# A law with no power tail claims that every moment exists. It must win by this much, which is
# where Kass and Raftery's scale of evidence reaches "strong".
_PRUDENCE = 6.0
_AS_DOUBTFUL = 100  # tails that fail count as equal if their p-values are within this factor
_TIE = 0.01  # a difference in score that is not worth a remark


@dataclass(frozen=True)
class Candidate:
    """One model in a `Ranking`.

    Attributes:
        fit: Its fit.
        score: Its value of the ranking's criterion. Lower is better.
        tail: The check of its tail against the largest claims; None if it does not apply.
        set_aside: Why it failed the checks; None if it passed.
    """

    fit: Fit
    score: float
    tail: TailCheck | None
    set_aside: str | None


@dataclass(frozen=True, repr=False)
class Ranking(Summarised):
    """The result of `select`: fitted models in order of merit.

    Attributes:
        candidates: The winner, the others that passed the checks by score, and then those set
            aside.
        criterion: What they were scored by: "aic", "aicc", "bic" or "cv".
        reason: Why the first won, in words.
        tests: Bootstrap likelihood-ratio tests among the winner's sizes, if they were asked for.
    """

    candidates: tuple[Candidate, ...]
    criterion: str
    reason: str
    tests: dict[str, Test]
    _narrowed: bool = False  # whether their family was first chosen, without the covariates

    @property
    def best(self) -> Fit:
        """The `Fit` of the chosen model."""
        return self.candidates[0].fit

    def _given(self, claims: DataLike) -> "Ranking":
        """This ranking with its claims attached. Other claims than were fitted are refused."""
        if self.best._given(claims) is self.best:
            return self
        given = (replace(c, fit=c.fit._given(claims)) for c in self.candidates)
        return replace(self, candidates=tuple(given))

    def leading(self, count: int) -> list[Candidate]:
        """The winner and then the others with the lowest scores, `count` candidates in all."""
        return [self.candidates[0], *sorted(self.candidates[1:], key=lambda c: c.score)][:count]

    def summary(self, rows: int = 12) -> str:
        """The winner's warnings, why it won, and a table of up to `rows` leading candidates."""
        return lines_as_text(self._lines(rows))

    def _lines(self, rows: int = 12) -> list[Line]:
        score = self.criterion.upper()
        header = "model", "parameters", "log-likelihood", score, "set aside because"
        lines = [
            (
                c.fit.model.name,
                str(c.fit.parameter_count),
                f"{c.fit.log_likelihood:.2f}",
                f"{c.score:.1f}",
                c.set_aside or "",
            )
            for c in self.leading(rows)
        ]
        tests = [
            f"{name}: likelihood ratio {number(test.statistic)}, p = {number(test.p_value, 2)}"
            for name, test in self.tests.items()
        ]
        return [
            *warning_lines(self.best.warnings),
            self.reason,
            Table(header, lines, (0, 4)),
            *tests,
        ]


def ranked(candidates: list[Candidate], criterion: str) -> tuple[tuple[Candidate, ...], str]:
    """The candidates in order, and the reason. Of equal scores, the one given first is kept."""
    lowest = min(c.score for c in candidates)
    label = criterion.upper()
    ordered = sorted(candidates, key=lambda c: (bool(c.set_aside), np.round(c.score - lowest, 2)))
    sound = [c for c in ordered if not c.set_aside]
    if not sound:
        # Among doubtful models the tail decides, since that is what they are for.
        pool = [c for c in ordered if c.set_aside != SPIKE] or ordered
        pool = [c for c in pool if c.fit.converged] or pool
        highest = max(c.tail.p_value if c.tail else 1.0 for c in pool)
        best = next(c for c in pool if not c.tail or c.tail.p_value >= highest / _AS_DOUBTFUL)
        among = "Of those whose tails fail least" if best.tail else "Of them all"
        reason = (
            f"No model passed every check. {among}, {best.fit.model.name} has the best {label}."
        )
        text = f"No model passed every check. This one is doubtful: {best.set_aside}."
        warned = replace(best.fit, warnings=[Notice("no-model-passed", text), *best.fit.warnings])
        return (replace(best, fit=warned), *(c for c in ordered if c is not best)), reason
    first = sound[0]
    close = (c for c in sound if c.score < first.score + _PRUDENCE and c.fit.model.has_power_tail)
    best = next(close, first)
    is_checked = not first.fit.model.is_one_loss or (first.tail and first.tail.thresholds)
    checks = "the checks" if is_checked else "the checks that could run"
    reason = f"Of {plural(len(ordered), 'model')}, {len(sound)} passed {checks}, and "
    reason += f"{first.fit.model.name} has the best {label} of those ({first.score:.1f})."
    if best is not first:
        reason += (
            f" But it has no power tail, and {best.fit.model.name} is only "
            f"{best.score - first.score:.1f} behind, so that is chosen as the more prudent."
        )
    better = min(ordered, key=lambda c: c.score)
    if better.score < first.score - _TIE:
        reason += (
            f" The score of {better.fit.model.name} is {better.score:.1f}, but it was set aside: "
            f"{better.set_aside}."
        )
    return (best, *(c for c in ordered if c is not best)), reason
