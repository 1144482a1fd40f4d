"""A law as text: as code for `repr`, and in words for `print`."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from phjax._text import listed, number, plural, share
from phjax.numerics.chain import Chain
from phjax.numerics.tracing import is_traced

_MAX_LISTED = 16  # values of one parameter, in words
_WORDS = {"loc": "location", "start": "a start at"}
_FAMILIES = {  # by their clocks
    "Identity": "Phase-type",
    "Log": "LogPH",
    "Lognormal": "Matrix-lognormal",
    "Loglogistic": "Matrix-loglogistic",
    "PiecewisePareto": "Piecewise Pareto phase-type",
    "Custom": "Matrix",
}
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


def name_in_words(node: object) -> str:
    """A class's name as words: "Inverse Burr" for InverseBurr."""
    return re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", type(node).__name__)


def values_in_words(values: ArrayLike) -> str:
    """A number; or several in brackets, by rows."""
    values = np.asarray(values)
    if values.size == 1:
        return number(values.item())
    if values.size > _MAX_LISTED:
        return f"({values.size:,} values)"
    return f"({', '.join(map(values_in_words, values))})"


def _has_lines(part: object) -> bool:
    """Whether a part of a law is a chain or a law, and so has lines of its own."""
    return isinstance(part, Chain) or hasattr(part, "_in_words")


def law_in_words(law: Any) -> list[str]:
    """Any law: its name and parameters, and then the chains and laws inside it."""
    lines = [with_parameters(name_in_words(law), parameters_in_words(law))]
    values = [getattr(law, field.name) for field in dataclasses.fields(law) if field.repr]
    for part in filter(_has_lines, jax.tree.leaves(values, dataclasses.is_dataclass)):
        is_chain = isinstance(part, Chain)
        lines += phases_in_words(part) if is_chain else indented(part._in_words(), "of: ")
    return lines


def parameters_in_words(node: Any) -> list[str]:
    """Each parameter as "scale 1.5", with those of any part that is not a law."""
    words = []
    for field in (field for field in dataclasses.fields(node) if field.repr):
        value = getattr(node, field.name)
        name = _WORDS.get(field.name, field.name.replace("_", " "))
        if isinstance(value, float | int | np.ndarray | np.generic | jax.Array):
            words.append(f"{name} {values_in_words(np.asarray(value))}")
        elif dataclasses.is_dataclass(value) and not _has_lines(value):
            owner = f"{name}'s " if _has_lines(node) else ""
            words += [owner + word for word in parameters_in_words(value)]
    return words


def with_parameters(subject: str, parameters: Sequence[str]) -> str:
    """A name, and then any parameters: "Weibull, with shape 2 and scale 3"."""
    return f"{subject}, with {listed(parameters)}" if parameters else subject


def indented(lines: Sequence[str], label: str = "") -> list[str]:
    """Lines as a part of something, with a label before the first."""
    return [f"  {label}{lines[0]}", *(f"  {line}" for line in lines[1:])]


def phases_in_words(chain: Chain, pace: str = "at rate {}", end: str = "the exit") -> list[str]:
    """A line for each phase: the chance of starting there, the `pace` of leaving, and where to."""
    lines = []
    names = [*(f"phase {j + 1}" for j in range(chain.phases)), end]
    moves = np.column_stack([chain.jumps, chain.exits])
    for name, start, rates in zip(names, np.asarray(chain.alpha), moves, strict=False):
        ways = {names[j]: rates[j] / rates.sum() for j in np.flatnonzero(rates)}
        where = " or ".join(
            f"{way} ({share(x)})" if len(ways) > 1 else way for way, x in ways.items()
        )
        leaving = f"moves {pace.format(number(rates.sum()))} to {where}" if ways else "stays"
        lines.append(f"  {name}: starting chance {share(start)}; {leaving}")
    return lines


def chain_in_words(chain: Chain, clock: object) -> list[str]:
    """A matrix law: its family and its clock's parameters, and then its phases."""
    inner = clock
    while hasattr(inner, "clock"):
        inner = inner.clock  # pyright: ignore[reportAttributeAccessIssue]
    kind = type(inner).__name__.removesuffix("Clock")
    family = _FAMILIES.get(kind, f"Matrix-{kind}")
    subject = f"{family} law of {plural(chain.phases, 'phase')}"
    parameters = parameters_in_words(clock)
    if chain.phases == 1:
        return [
            with_parameters(subject, [f"rate {number(np.asarray(chain.exits)[0])}", *parameters])
        ]
    return [with_parameters(subject, parameters), *phases_in_words(chain)]
