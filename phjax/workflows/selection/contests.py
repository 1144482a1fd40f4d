"""For each kind of data: the models that `select` tries, how it judges them, and when it stops."""

import functools
from collections.abc import Sequence

import numpy as np

from phjax._errors import InputError
from phjax.data.base import Data
from phjax.data.claims import Claims
from phjax.data.counts import ClaimCounts
from phjax.data.joint import JointClaims
from phjax.data.summary import DataSummary
from phjax.data.threshold import reporting_threshold
from phjax.diagnostics.tail_check import TailCheck, TailJudge
from phjax.distributions.joint.boxes import term_count
from phjax.inference.optimise.solution import Solution
from phjax.models.classical.mixture import MixtureModel
from phjax.models.core.abstract import AbstractModel
from phjax.models.counts.arrivals import ArrivalModel
from phjax.models.counts.model import CountModel
from phjax.models.joint.model import JointModel
from phjax.models.matrix.model import Model
from phjax.results.fit import Fit
from phjax.workflows.selection.ranking import Candidate
from phjax.workflows.selection.spikes import SPIKE, SpikeJudge

FAMILIES = ("loglogistic", "pareto", "logph", "weibull")
MIXTURES = ("burr", "lognormal")
MAX_PHASES = 6
MAX_COMPONENTS = 5
_MOST_IF_ROUNDED = 3
# The least that a large tie holds.
_STEP_SHARE = 0.025
_STEP_CLAIMS = 5
_PATIENCE = 2  # sizes in a row that may fail to improve, in a small or failing family
# The largest sizes that are tried for other data.
_PHASES = 4
_SHARED_PHASES = 3
_SHARED_TERMS = 48  # in the likelihood of each claim; with more, a shared scale stops at 2 phases
_STATES = 3
_SLACK = 6.0  # a size may score this much worse than the one below, and the next still be tried
_FLAWS = {
    "not-converged": "it did not converge",
    "joint-tail-contradicted": "the claims contradict its joint tail",
    "margin-tail-contradicted": "the claims contradict a margin's tail",
    "dispersion-contradicted": "the counts contradict its variance",
}
Verdict = tuple[TailCheck | None, str | None]  # the check of a fit's tail, and why it is set aside


class Contest:
    """The rules for any data. A fit is set aside for its own warnings."""

    is_slow_with_covariates = False  # if so, the family is chosen without them

    def __init__(self, data: Data, models: Sequence[AbstractModel] = ()) -> None:
        self.data = data
        self._models = list(models)

    def largest_models(
        self, families: Sequence[str] | None, phases: int | None
    ) -> list[AbstractModel]:
        """The largest model of each family. The smaller ones are fitted on the way."""
        if families or phases:
            raise InputError("families and phases are for one loss. Give `models`.")
        return self._models

    def of_size(self, size: int) -> list[AbstractModel]:
        """Those of the families that have phases, at this size; if none has, all of them."""
        return [x.replace(phases=size) for x in self._models if x.phases] or self._models

    def begin(self, summary: DataSummary) -> None:
        """Work out whatever the checks of all the fits share."""

    def judged(self, fit: Fit, solution: Solution) -> Verdict:
        return None, next((_FLAWS[x.code] for x in fit.warnings if x.code in _FLAWS), None)

    def is_exhausted(self, sizes: list[Candidate], summary: DataSummary) -> bool:
        """Whether a family has stopped improving."""
        return (
            len(sizes) > 1
            and not sizes[-2].set_aside
            and sizes[-1].score > sizes[-2].score + _SLACK
        )


class LossContest(Contest):
    """The rules for one column of losses, whose tails are checked against the largest claims."""

    is_slow_with_covariates = True
    data: Claims

    def __init__(self, claims: Claims) -> None:
        threshold = reporting_threshold(claims)
        super().__init__(claims.replace(truncated_below=threshold) if threshold else claims)
        self._judges: tuple[TailJudge, SpikeJudge] | None = None

    def largest_models(
        self, families: Sequence[str] | None, phases: int | None
    ) -> list[AbstractModel]:
        names = families or [f for f in FAMILIES if f != "logph" or self.data._start > 0]
        size = MAX_PHASES if phases is None else phases
        models: list[AbstractModel] = [Model(name, size) for name in names]
        if families is None and phases is None and not self.data.covariates:
            models[1:1] = [MixtureModel(name, MAX_COMPONENTS) for name in MIXTURES]
        return models

    def of_size(self, size: int) -> list[AbstractModel]:
        return self.largest_models(None, size)

    def begin(self, summary: DataSummary) -> None:
        if not self.data.covariates:
            tails = TailJudge(self.data)
            self._judges = tails, SpikeJudge(self.data, summary.atoms, tails.size)

    def judged(self, fit: Fit, solution: Solution) -> Verdict:
        point = solution.best.point
        tail = None
        has_spike = False
        if self._judges:
            tail = self._judges[0](solution.survival)
            has_spike = self._judges[1](solution.survival)
        flaws = {
            SPIKE: has_spike,
            "it did not converge": not fit.converged,
            "a component is degenerate": solution.model.is_degenerate(
                point.entries, solution.summary
            ),
            "it has too many parameters for so few claims": fit.parameter_count > max(fit.n / 3, 2),
        }
        return tail, next(filter(flaws.get, flaws), tail and tail.failure)

    def is_exhausted(self, sizes: list[Candidate], summary: DataSummary) -> bool:
        """Whether a family has stopped improving, or could gain only from the claims' rounding.

        Larger sizes keep a spike. Where claims begin with a large tie, they only sharpen that step.
        """
        first_tie = np.mean(summary.sketch == summary.sketch[0])
        is_rounded = first_tie > max(_STEP_SHARE, _STEP_CLAIMS / summary.n)
        if sizes[-1].set_aside == SPIKE or (is_rounded and len(sizes) >= _MOST_IF_ROUNDED):
            return True
        best = min(range(len(sizes)), key=lambda i: sizes[i].score)
        patience = _PATIENCE if len(sizes) < 3 or all(c.set_aside for c in sizes) else 1
        return len(sizes) - 1 - best >= patience


@functools.singledispatch
def contest_for(data: Data) -> Contest:
    """The rules for these data."""
    return Contest(data, [ArrivalModel("mmpp", _STATES), ArrivalModel("map", _STATES)])


@contest_for.register
def _(data: Claims) -> Contest:
    return LossContest(data)


@contest_for.register
def _(data: ClaimCounts) -> Contest:
    plain = [CountModel("ph", _PHASES)] if (data.exposure == 1).all() else []
    return Contest(data, [CountModel("poisson"), CountModel("negative-binomial"), *plain])


@contest_for.register
def _(data: JointClaims) -> Contest:
    zeros = [bool((data.known(name).losses == 0).any()) for name in data.names]
    shared = _SHARED_PHASES if term_count(_SHARED_PHASES, zeros, False) <= _SHARED_TERMS else 2
    models = [
        JointModel("loglogistic", _PHASES),  # it holds the joint matrix-Pareto laws too
        JointModel(phases=2, shared_scale=True, structure="coxian"),
        JointModel(phases=shared, shared_scale=True),
    ]
    return Contest(data, models)
