"""The file format's types, and the migrations from its earlier versions.

The tags and fields below are the format. A class or attribute may be renamed if its row says so.
Any change to a tag or a field needs a new `VERSION`, a migration, and new files in tests/fixtures.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from phjax import distributions as d
from phjax._notice import Notice
from phjax._numerics.chain import Chain
from phjax.analysis.analysed_fit import AnalysedFit
from phjax.analysis.result import Analysis
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import TailCheck
from phjax.distributions import clocks
from phjax.distributions.arrivals import ArrivalCounts
from phjax.distributions.base import assemble
from phjax.distributions.joint_conditional import Conditional
from phjax.distributions.piecewise import PiecewisePareto
from phjax.distributions.transformed import Above
from phjax.inference.bayes.health import Health
from phjax.inference.bayes.parts import Part
from phjax.inference.solution import SavedOptimum, SavedSearch
from phjax.model.arrivals import ArrivalModel
from phjax.model.composite import CompositeModel, SplicedModel
from phjax.model.counts import CountModel
from phjax.model.design import Design, Factor
from phjax.model.flexible_tail import FlexibleTail
from phjax.model.joint import JointModel
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.results.fit import Fit
from phjax.results.observed import ObservedFit, ObservedPosterior
from phjax.results.posterior import Posterior
from phjax.results.provenance import Provenance
from phjax.selection.ranking import Candidate, Ranking

VERSION = 2
Node = dict[str, Any]


class Row(NamedTuple):
    """A type: its class, the attribute that each field is read from, and how it is built again."""

    kind: type
    attributes: dict[str, str]
    build: Callable[..., object]


def _law(kind: type, fields: str) -> Row:
    """A law or clock. It is not checked again, and its leaves may be draws."""
    return Row(kind, {name: name for name in fields.split()}, lambda **x: assemble(kind, **x))


def _record(kind: type, fields: str, **private: str) -> Row:
    """A class whose constructor takes its fields; the `private` ones with an underscore first."""

    def build(**values: object) -> object:
        return kind(**{"_" * (name in private) + name: x for name, x in values.items()})

    return Row(kind, {name: name for name in fields.split()} | private, build)


def _fit(kind: type) -> Row:
    fields = (
        "model distribution log_likelihood parameter_count converged warnings method seed steps "
        "seconds history source tail_weight coefficients standard_errors device"
    )
    return _record(kind, fields, design="_design", search="_saved_search")


def _posterior(kind: type) -> Row:
    return _record(kind, "parts method seed fit warnings seconds", choice="_choice")


TYPES: dict[str, Row] = {
    "Chain": _record(Chain, "alpha jumps exits"),
    "IdentityClock": _law(clocks.IdentityClock, ""),
    "LogClock": _law(clocks.LogClock, "scale"),
    "ParetoClock": _law(clocks.ParetoClock, "scale"),
    "WeibullClock": _law(clocks.WeibullClock, "shape scale"),
    "LognormalClock": _law(clocks.LognormalClock, "shape scale"),
    "LoglogisticClock": _law(clocks.LoglogisticClock, "shape scale"),
    "GompertzClock": _law(clocks.GompertzClock, "rate"),
    "GEVClock": _law(clocks.GEVClock, "shape loc scale"),
    "RestartedClock": _law(clocks.RestartedClock, "clock start"),
    "AdjustedClock": _law(clocks.AdjustedClock, "clock shift stretch speed"),
    "IPH": _law(d.IPH, "chain clock"),
    "PhaseType": _law(d.PhaseType, "chain clock"),
    "LogPH": _law(d.LogPH, "chain clock"),
    "MatrixPareto": _law(d.MatrixPareto, "chain clock"),
    "MatrixWeibull": _law(d.MatrixWeibull, "chain clock"),
    "MatrixLognormal": _law(d.MatrixLognormal, "chain clock"),
    "MatrixLoglogistic": _law(d.MatrixLoglogistic, "chain clock"),
    "MatrixGompertz": _law(d.MatrixGompertz, "chain clock"),
    "MatrixGEV": _law(d.MatrixGEV, "chain clock"),
    "MatrixExponential": _law(d.MatrixExponential, "alpha T exits"),
    "BilateralPH": _law(d.BilateralPH, "weight right left"),
    "Exponentiated": _law(d.Exponentiated, "law scale"),
    "Pareto": _law(d.Pareto, "shape scale"),
    "GPD": _law(d.GPD, "shape loc scale"),
    "GEV": _law(d.GEV, "shape loc scale"),
    "Lognormal": _law(d.Lognormal, "mu sigma"),
    "Weibull": _law(d.Weibull, "shape scale"),
    "InverseWeibull": _law(d.InverseWeibull, "shape scale"),
    "Gamma": _law(d.Gamma, "shape scale"),
    "InverseGaussian": _law(d.InverseGaussian, "mu shape"),
    "Burr": _law(d.Burr, "shape1 shape2 scale"),
    "InverseBurr": _law(d.InverseBurr, "shape1 shape2 scale"),
    "MBBEFD": _law(d.MBBEFD, "b g"),
    "PiecewisePareto": _law(PiecewisePareto, "knots indices"),
    "Mixture": _law(d.Mixture, "weights components"),
    "Splice": _law(d.Splice, "weights components"),
    "WithAtoms": _law(d.WithAtoms, "law points masses"),
    "Truncated": _law(d.Truncated, "law lower upper"),
    "Above": _law(Above, "law lower upper"),
    "Shifted": _law(d.Shifted, "law loc"),
    "Scaled": _law(d.Scaled, "law factor"),
    "Equilibrium": _law(d.Equilibrium, "law"),
    "ScaleMixture": _law(d.ScaleMixture, "chain clock shape"),
    "JointPH": _law(d.JointPH, "chains clocks shape zeros names"),
    "Conditional": _law(Conditional, "joint lower exact index"),
    "RewardPH": _law(d.RewardPH, "chain rewards"),
    "DiscretePH": _law(d.DiscretePH, "chain stays"),
    "MixedPoisson": _law(d.MixedPoisson, "rate contagion"),
    "MarkovArrivals": _law(d.MarkovArrivals, "chain D1"),
    "ArrivalCounts": _law(ArrivalCounts, "arrivals period"),
    "JointModel": _record(JointModel, "family phases shared_scale structure priors"),
    "CountModel": _record(CountModel, "family phases structure priors"),
    "ArrivalModel": _record(ArrivalModel, "family states priors"),
    "Model": _record(Model, "family phases structure fixed shift regression priors"),
    "MixtureModel": _record(MixtureModel, "family components priors"),
    "CompositeModel": _record(CompositeModel, "body tail priors"),
    "SplicedModel": _record(SplicedModel, "body tail threshold priors"),
    "FlexibleTail": _record(FlexibleTail, "name weight level thinning wander ends"),
    "Design": _record(Design, "factors effect choices"),
    "Factor": _record(Factor, "name centre spread levels"),
    "Source": _record(Provenance, "n start largest atoms fingerprint assumed lone_atom"),
    "Notice": _record(Notice, "code text"),
    "Optimum": _record(SavedOptimum, "law coefficients"),
    "Search": _record(SavedSearch, "optima smaller level"),
    "Fit": _fit(Fit),
    "ObservedFit": _fit(ObservedFit),
    "Test": _record(Test, "statistic p_value"),
    "TailCheck": _record(TailCheck, "thresholds observed expected score p_value failure"),
    "Candidate": _record(Candidate, "fit score tail set_aside"),
    "Ranking": _record(Ranking, "candidates criterion reason tests"),
    "Health": _record(Health, "r_hat ess divergences transitions pareto_k out_of_time"),
    "Part": _record(Part, "model laws figures statistics health weight mode"),
    "Posterior": _posterior(Posterior),
    "ObservedPosterior": _posterior(ObservedPosterior),
    "Analysis": _record(
        Analysis,
        "fit ranking bayes by_draws seed",
        posterior="_saved_posterior",
        record="_standard_record",
    ),
    "AnalysedFit": Row(AnalysedFit, {"analysis": "analysis"}, AnalysedFit.of),
}
TAGS = {row.kind: tag for tag, row in TYPES.items()}

# Every warning that version 1 could hold, by words that it alone has.
_CODES_IN_1 = {
    "did not converge": "not-converged",
    "No model passed": "no-model-passed",
    "are too few for": "few-claims",
    "share the amount": "heavy-ties",
    "a shape or scale ran": "at-bound",
    "no claim starts in": "unused-phase",
    "One phase is far faster": "spike",
    "A component is degenerate": "degenerate-component",
    "weighted to the tail": "tail-weighted",
    "The diagnostics failed": "diagnostics-failed",
    "The sampler failed": "model-dropped",
}


def _notice_from_1(text: str) -> Node:
    places = {text.find(words): code for words, code in _CODES_IN_1.items() if words in text}
    return {"type": "Notice", "code": places[min(places)] if places else "other", "text": text}


def _from_1(node: Node) -> Node:
    """Version 1 had warnings as bare text, and none of the fields that are added here."""
    if node["type"] in ("Fit", "Posterior"):
        node = node | {"warnings": list(map(_notice_from_1, node["warnings"]))}
    added = {"Fit": {"search": None, "device": None}, "Source": {"lone_atom": False}}
    added |= {"Health": {"out_of_time": False}, "Design": {"choices": 0}}
    return node | added.get(node["type"], {})


# For each earlier version: what turns one of its objects into one of the next version.
MIGRATIONS: dict[int, Callable[[Node], Node]] = {1: _from_1}


def migrated(node: Node, version: int) -> Node:
    """An object of some version as one of the present version."""
    for earlier in range(version, VERSION):
        node = MIGRATIONS[earlier](node)
    return node
