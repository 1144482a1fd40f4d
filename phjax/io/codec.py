"""phjax's objects as JSON values, and back. Only the classes listed here are ever built.

An object is {"type": its class's name, ...its fields}. The names of classes and fields are the
file format: renaming one needs a new format version, with a migration.
"""

import dataclasses
import inspect
import math
from typing import Any

import jax
import numpy as np

from phjax import distributions
from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax.analysis.result import AnalysedFit, Analysis
from phjax.diagnostics.goodness import Test
from phjax.diagnostics.tail_check import TailCheck
from phjax.distributions import clocks, transformed
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.piecewise import PiecewisePareto
from phjax.inference.fit import Fit
from phjax.inference.health import Health
from phjax.inference.posterior import Part, Posterior
from phjax.inference.source import Source
from phjax.model.composite import CompositeModel, SplicedModel
from phjax.model.flexible_tail import FlexibleTail
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.regression import Design, Factor
from phjax.selection.ranking import Candidate, Ranking


def _named(*kinds: Any) -> dict[str, Any]:
    return {kind.__name__: kind for kind in kinds}


def _subclasses(module: Any, base: type) -> list[type]:
    members = (getattr(module, name) for name in getattr(module, "__all__", dir(module)))
    return [kind for kind in members if isinstance(kind, type) and issubclass(kind, base)]


_MODULES = _named(
    Chain,
    PiecewisePareto,
    transformed.Above,
    *_subclasses(distributions, Distribution),
    *_subclasses(clocks, clocks.Clock),
)
_MODELS = _named(Model, MixtureModel, CompositeModel, SplicedModel)
_RECORDS = _named(
    Fit, Posterior, Part, Ranking, Candidate, TailCheck, Source, Health, Test, Design, Factor
) | _named(Analysis, AnalysedFit, FlexibleTail)
_UNSAVED = {"claims", "_solution", "quick"}
# Fields whose names begin with an underscore, which the file leaves out.
_PRIVATE = {"Fit": ("design",), "Posterior": ("choice",), "Analysis": ("posterior", "record")}


def encode(value: Any, arrays: dict[str, np.ndarray] | None = None) -> Any:
    """A JSON value. With `arrays`, those of a posterior's draws go there and are named instead."""
    name = type(value).__name__
    if isinstance(value, np.ndarray | jax.Array):
        array = np.asarray(value)
        if arrays is None:
            return {
                "type": "array",
                "shape": list(array.shape),
                "values": encode(array.ravel().tolist()),
            }
        arrays[key := f"v{len(arrays)}"] = array
        return {"type": "draws", "variable": key}
    if isinstance(value, np.generic):
        return encode(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if type(value) in (list, tuple):
        items = [encode(item, arrays) for item in value]
        return items if isinstance(value, list) else {"type": "tuple", "items": items}
    if isinstance(value, dict):
        return {"type": "mapping", "items": {k: encode(v, arrays) for k, v in value.items()}}
    if _MODELS.get(name) is type(value):
        return {"type": name, **{k: encode(v) for k, v in value._arguments().items()}}
    if (_MODULES | _RECORDS).get(name) is type(value):
        names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
        own = None if type(value) is Fit else arrays
        return {
            "type": name,
            **{k.lstrip("_"): encode(getattr(value, k), own) for k in names if k not in _UNSAVED},
        }
    if type(value).__module__.startswith("numpyro.distributions"):
        return _encoded_prior(value)
    raise InputError(
        f"A {name} cannot be saved: a file holds numbers, never code. For a law or model with your "
        "own function in it, save the parameters, and build it again from them."
    )


def _encoded_prior(prior: Any) -> dict[str, Any]:
    """A NumPyro distribution whose constructor's arguments are all attributes."""
    names = [
        n
        for n in inspect.signature(type(prior).__init__).parameters
        if n not in ("self", "validate_args")
    ]
    try:
        arguments = {name: encode(getattr(prior, name)) for name in names}
        _prior_class(type(prior).__name__)
    except (AttributeError, KeyError):
        raise InputError(
            f"The prior {type(prior).__name__} cannot be saved. Use one of NumPyro's plain or "
            "truncated distributions."
        ) from None
    return {"type": "prior", "name": type(prior).__name__, "arguments": arguments}


def _prior_class(name: str) -> Any:
    from numpyro import distributions as dist

    return _named(*_subclasses(dist, dist.Distribution))[name]


def decode(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    """The inverse of `encode`. A value that it did not write raises KeyError or the like."""
    if isinstance(node, list):
        return [decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    kind = node["type"]
    if kind == "array":
        return np.array(decode(node["values"], arrays), float).reshape(node["shape"])
    if kind == "draws":
        return arrays[node["variable"]]
    if kind == "float":
        return float(node["value"])
    if kind == "tuple":
        return tuple(decode(node["items"], arrays))
    if kind == "mapping":
        return {k: decode(v, arrays) for k, v in node["items"].items()}
    if kind == "prior":
        return _prior_class(node["name"])(
            **{k: decode(v, arrays) for k, v in node["arguments"].items()}
        )
    fields = {k: decode(v, arrays) for k, v in node.items() if k != "type"}
    if kind == "Chain":
        return Chain(**fields)
    if kind in _MODULES:
        names = [field.name for field in dataclasses.fields(_MODULES[kind])]
        return assemble(_MODULES[kind], **{name: fields[name.lstrip("_")] for name in names})
    private = _PRIVATE.get(kind, ())
    return (_MODELS | _RECORDS)[kind](**{"_" * (k in private) + k: v for k, v in fields.items()})
