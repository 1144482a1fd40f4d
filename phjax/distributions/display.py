"""A law as text, with its numbers."""

import dataclasses
from typing import Any

import jax
import numpy as np

from phjax._numerics.chain import Chain
from phjax.distributions.checks import is_traced


def describe(node: Any) -> str:
    """The class and its parameters, with chains shown as α and T."""
    if isinstance(node, Chain) and not is_traced(node):
        jumps = np.asarray(node.jumps)
        T = jumps - (jumps.sum(-1) + np.asarray(node.exits))[..., None] * np.eye(node.phases)
        return f"alpha={describe(node.alpha)}, T={describe(T)}"
    if dataclasses.is_dataclass(node):
        fields = {f.name: getattr(node, f.name) for f in dataclasses.fields(node)}
        shown = [
            describe(value) if isinstance(value, Chain) else f"{name}={describe(value)}"
            for name, value in fields.items()
            if value is not None
        ]
        return f"{type(node).__name__}({', '.join(shown)})"
    if isinstance(node, tuple | list):
        return f"[{', '.join(map(describe, node))}]"
    if isinstance(node, np.ndarray | np.generic | jax.Array) and not is_traced(node):
        style: Any = {"float_kind": "{:.6g}".format}
        text = np.array2string(np.asarray(node), separator=", ", threshold=150, formatter=style)
        return " ".join(text.split())
    return repr(node)
