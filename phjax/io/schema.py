"""The file format's types, and the migrations from its earlier versions.

The tags and fields below are the format. A class or attribute may be renamed if its row says so.
Any change to a tag or a field needs a new `VERSION`, a migration, and new files in tests/fixtures.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from phjax import distributions as d
from phjax._notice import Notice
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import TailCheck
from phjax.distributions import clocks
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.combinators.transformed import Above
from phjax.distributions.core.ranges import assemble
from phjax.distributions.counts.arrivals import ArrivalCounts
from phjax.distributions.joint.conditional import Conditional
from phjax.distributions.piecewise_clock import PiecewiseParetoClock
from phjax.inference.optimise.solution import SavedOptimum, SavedSearch
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.draws import ModelDraws, RiskDraws, in_place
from phjax.models.classical.mixture import MixtureModel
from phjax.models.core.design import Design, Factor
from phjax.models.counts.arrivals import ArrivalModel
from phjax.models.counts.model import CountModel
from phjax.models.custom import CustomModel
from phjax.models.flexible_tail.features import Features, Levels, Number
from phjax.models.flexible_tail.prior import FlexibleTail
from phjax.models.flexible_tail.regression import RiskEffects, TailRegression
from phjax.models.flexible_tail.smooth import SmoothTail
from phjax.models.joint.model import JointModel
from phjax.models.matrix.model import Model
from phjax.models.regression.model import Pooled, Regression
from phjax.models.splices import CompositeModel, SplicedModel
from phjax.numerics.chain import Chain
from phjax.results.fit import Fit
from phjax.results.joint import AmountDraws, JointFit
from phjax.results.observed import ObservedFit, ObservedPosterior
from phjax.results.posterior import Posterior
from phjax.results.provenance import Provenance
from phjax.workflows.analysis.analysed_fit import AnalysedFit
from phjax.workflows.analysis.result import Analysis
from phjax.workflows.selection.ranking import Candidate, Ranking

VERSION = 3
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
        "seconds history source tail_weight coefficients standard_errors device spreads"
    )
    return _record(kind, fields, design="_design", search="_saved_search")


def _posterior(kind: type) -> Row:
    fields = "parts method seed fit warnings seconds"
    row = _record(kind, fields, choice="_choice", is_predicted="_is_predicted")

    def build(parts: list[ModelDraws], choice: np.ndarray, **values: object) -> object:
        return row.build(parts=in_place(parts, choice), choice=choice, **values)

    return Row(kind, row.attributes | {"parts": "_supplied"}, build)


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
    "PiecewiseParetoClock": _law(PiecewiseParetoClock, "knots slopes rounding"),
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
    "CustomModel": Row(
        CustomModel,
        {"build": "build", "parameters": "_given_parameters", "real": "real", "priors": "priors"},
        CustomModel,
    ),
    "Regression": _record(Regression, "model on"),
    "Pooled": _record(Pooled, "model by varying"),
    "FlexibleTail": _record(FlexibleTail, "name weight level thinning wander ends"),
    "SmoothTail": _record(SmoothTail, "name weight rate level thinning bend"),
    "Levels": _record(Levels, "name column count is_position"),
    "Number": _record(Number, "name column centre knee nodes"),
    "Features": _record(Features, "terms means"),
    "TailRegression": _record(TailRegression, "name features start atoms cuts depths nodes step"),
    "RiskEffects": _record(RiskEffects, "size shared tail atoms"),
    "Design": _record(Design, "factors effect choices margins groups varying sizes"),
    "Factor": _record(Factor, "name centre spread levels"),
    "Source": _record(Provenance, "n start largest atoms fingerprint assumed lone_atom"),
    "Notice": _record(Notice, "code text"),
    "Optimum": _record(SavedOptimum, "law coefficients"),
    "Search": _record(SavedSearch, "optima smaller level"),
    "Fit": _fit(Fit),
    "ObservedFit": _fit(ObservedFit),
    "AmountDraws": _record(AmountDraws, "laws start weights probability_of_settled_tail warnings"),
    "JointFit": Row(
        JointFit, {"fit": "_best", "amounts": "_amounts", "expenses": "expenses"}, JointFit.of
    ),
    "Test": _record(Test, "statistic p_value"),
    "TailCheck": _record(TailCheck, "thresholds observed expected score p_value failure"),
    "Candidate": _record(Candidate, "fit score tail set_aside"),
    "Ranking": _record(Ranking, "candidates criterion reason tests", narrowed="_narrowed"),
    "Health": _record(SamplerDiagnostics, "r_hat ess divergences transitions pareto_k out_of_time"),
    "Part": _record(ModelDraws, "model laws figures statistics health weight mode"),
    "RiskPart": _record(RiskDraws, "model laws figures statistics health weight effects"),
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


_FIT_AGAIN = {
    "type": "Notice",
    "code": "fit-again",
    "text": "This regression was fitted to truncated claims with every risk in one state at the "
    "truncation point, so its coefficients are not effects on the law from the ground up, and may "
    "be far from them. Its laws are as they were saved. Fit the claims again.",
}


def _shared_one_state(fit: Node) -> bool:
    """Whether a fit of version 2 or earlier conditioned its law before its covariates acted."""
    if not fit or not fit["design"]:
        return False
    model = fit["model"]
    if model["type"] != "Model" or "RestartedClock" not in str(fit["distribution"]):
        return False
    is_same = (model["structure"], model["regression"]) == ("hyperexponential", "start")
    return model["family"] == "scale-mixture" or (model["phases"] > 1 and not is_same)


def _from_2(node: Node) -> Node:
    """Version 2 had no pooled groups, and conditioned a regression's law too soon."""
    node, kind = dict(node), node["type"].removeprefix("Observed")
    if kind in ("Fit", "Posterior", "Analysis") and _shared_one_state(node.get("fit", node)):
        if kind == "Analysis":
            record = dict(node["record"]["items"])
            record["warnings"] = [_FIT_AGAIN, *record["warnings"]]
            record["warning_codes"] = [_FIT_AGAIN["code"], *record["warning_codes"]]
            node["record"] = node["record"] | {"items": record}
        else:
            node["warnings"] = [_FIT_AGAIN, *node["warnings"]]
    none = {"type": "tuple", "items": []}
    added = {"Fit": {"spreads": None}, "Posterior": {"is_predicted": False}}
    added["Ranking"] = {"narrowed": False}
    added["Design"] = {"margins": none, "groups": None, "varying": none, "sizes": none}
    return node | added.get(kind, {})


# For each earlier version: what turns one of its objects into one of the next version.
MIGRATIONS: dict[int, Callable[[Node], Node]] = {1: _from_1, 2: _from_2}


def migrated(node: Node, version: int) -> Node:
    """An object of some version as one of the present version."""
    for earlier in range(version, VERSION):
        node = MIGRATIONS[earlier](node)
    return node
