"""A law as text, with its numbers."""

import dataclasses
from typing import Any

import jax
import numpy as np

from phjax._text import number
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import is_traced

_MAX_SHOWN = 150  # entries of an array; a larger one is shown by its ends


def describe(node: object) -> str:
    """The class and its parameters, with chains shown as α and T."""
    if isinstance(node, Chain) and not is_traced(node):
        jumps = np.asarray(node.jumps)
        T = jumps - (jumps.sum(-1) + np.asarray(node.exits))[..., None] * np.eye(node.phases)
        return f"alpha={describe(node.alpha)}, T={describe(T)}"
    if dataclasses.is_dataclass(node):
        fields = {f.name: getattr(node, f.name) for f in dataclasses.fields(node) if f.repr}
        shown = [
            describe(value) if isinstance(value, Chain) else f"{name}={describe(value)}"
            for name, value in fields.items()
            if value is not None
        ]
        return f"{type(node).__name__}({', '.join(shown)})"
    if isinstance(node, tuple | list):
        return f"[{', '.join(map(describe, node))}]"
    if isinstance(node, np.ndarray | np.generic | jax.Array) and not is_traced(node):
        text = np.array2string(
            np.asarray(node),
            separator=", ",
            threshold=_MAX_SHOWN,
            formatter={"float_kind": "{:.6g}".format},
        )
        return " ".join(text.split())
    return repr(node)


_WORDS = {
    "points": "atom at",
    "masses": "atom's probability",
    "weights": "weight",
    "lower": "truncated below",
    "upper": "truncated above",
    "start": "truncated below",
    "loc": "location",
}


def parameter_rows(node: Any, prefix: str = "") -> list[tuple[str, str]]:
    """A single law's parameters as (name, value), for a table. Moves of rate 0 are left out."""
    if isinstance(node, Chain):
        rows = [(f"chance of starting in phase {i}", x) for i, x in enumerate(node.alpha, 1)]
        jumps = np.ndenumerate(np.asarray(node.jumps))
        rows += [(f"rate from phase {i + 1} to {j + 1}", x) for (i, j), x in jumps if x]
        rows += [(f"rate of exit from phase {i}", x) for i, x in enumerate(node.exits, 1) if x]
        return [(prefix + name, number(x, 6)) for name, x in rows]
    rows = []
    for name, value in ((f.name, getattr(node, f.name)) for f in dataclasses.fields(node)):
        if dataclasses.is_dataclass(value):
            rows += parameter_rows(value, prefix)
        elif isinstance(value, tuple):
            for i, part in enumerate(value, 1):
                rows += parameter_rows(part, f"{prefix}component {i}: ")
        elif value is not None:
            values = np.ravel(value)
            word = prefix + _WORDS.get(name, name)
            marks = [f" ({i + 1})" if values.size > 1 else "" for i in range(values.size)]
            rows += [(word + mark, number(x, 6)) for mark, x in zip(marks, values, strict=True)]
    return rows
