"""phjax's objects as JSON values, and back. Only the schema's classes, and laws, are built."""

import dataclasses
import inspect
import math
from typing import Any

import jax
import numpy as np

from phjax._errors import InputError
from phjax.distributions.core.law import Law
from phjax.distributions.core.ranges import assemble
from phjax.io.schema import TAGS, TYPES, migrated
from phjax.runtime.users_code import is_users


def encode(value: Any, arrays: dict[str, np.ndarray] | None = None) -> Any:
    """A JSON value. With `arrays`, those of a posterior's draws go there and are named instead."""
    if tag := TAGS.get(type(value)):
        arrays = arrays if tag not in ("Fit", "ObservedFit") else None  # a fit has no draws
        fields = TYPES[tag].attributes.items()
        return {"type": tag, **{k: encode(getattr(value, name), arrays) for k, name in fields}}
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
    if isinstance(value, type) and issubclass(value, Law):
        return {"type": "class", "name": value.__qualname__}
    if isinstance(value, Law) and is_users(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": "own law", "class": encode(type(value)), "fields": encode(fields, arrays)}
    if type(value).__module__.startswith("numpyro.distributions"):
        return _encoded_prior(value)
    name = (value if isinstance(value, type) else type(value)).__name__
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


def _prior_class(name: str) -> type:
    from numpyro import distributions as dist

    kind = vars(dist)[name]
    if not (isinstance(kind, type) and issubclass(kind, dist.Distribution)):
        raise KeyError(name)
    return kind


def _law_class(name: str) -> type[Law]:
    """A class of laws that this process has defined; the latest, if there are several."""
    kinds = [Law]
    for kind in kinds:
        kinds += kind.__subclasses__()
    for kind in (kind for kind in reversed(kinds) if kind.__qualname__ == name):
        return kind
    raise InputError(
        f"This file holds your own law, {name}, and a file holds no code. Define or import that "
        "class, and then load it."
    )


def decode(node: Any, arrays: dict[str, np.ndarray], version: int) -> Any:
    """The inverse of `encode`. A value that it did not write raises KeyError or the like."""

    def inner(item: Any) -> Any:
        return decode(item, arrays, version)

    if isinstance(node, list):
        return [inner(item) for item in node]
    if not isinstance(node, dict):
        return node
    node = migrated(node, version)
    kind = node["type"]
    if kind == "array":
        return np.array(inner(node["values"]), float).reshape(node["shape"])
    if kind == "draws":
        return arrays[node["variable"]]
    if kind == "float":
        return float(node["value"])
    if kind == "tuple":
        return tuple(inner(node["items"]))
    if kind == "mapping":
        return {k: inner(v) for k, v in node["items"].items()}
    if kind == "class":
        return _law_class(node["name"])
    if kind == "own law":
        return assemble(inner(node["class"]), **inner(node["fields"]))
    if kind == "prior":
        return _prior_class(node["name"])(**{k: inner(v) for k, v in node["arguments"].items()})
    row = TYPES[kind]
    return row.build(**{field: inner(node[field]) for field in row.attributes})
