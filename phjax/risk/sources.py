"""How functions accept a law, a fit, a posterior or an analysis alike. Each is a "source"."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.claims import Claims
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import check_single
from phjax.distributions.core.compiled import quick_first
from phjax.numerics.tracing import PyTree, is_traced

Function = Callable[[Distribution], PyTree]
Maker = Callable[[Distribution, PyTree], Distribution]


class Contents(NamedTuple):
    """The law, claims and draws that a law, fit, posterior or analysis holds.

    Attributes:
        law: Its best single law.
        best: The fit of that law; the law itself if there is none.
        claims: The claims that it was fitted to.
        map: If it has draws, `map(function, draws)` evaluates a function under about that many of
            them, or under all for None.
        over: Likewise `over(function, *arguments, draws=)`, which compiles a function only once.
        start: The law is that of a loss given that it reaches this amount.
        portfolio: For a regression, a function that returns the source for a claim from any risk.
    """

    law: Distribution | None
    best: "Source | None" = None
    claims: Claims | None = None
    map: Callable[[Function, int | None], PyTree] | None = None
    over: Callable[..., PyTree] | None = None
    start: float = 0.0
    portfolio: "Callable[[], Source] | None" = None


@runtime_checkable
class LawSource(Protocol):
    """A result of phjax."""

    def _contents(self) -> Contents: ...


@runtime_checkable
class HoldsLaw(Protocol):
    """Any other fit, such as a GPD's from `phjax.tail`."""

    @property
    def distribution(self) -> Distribution: ...


@runtime_checkable
class HoldsDraws(Protocol):
    """A user's own draws: `map` gives a function's values, of shape (chains, draws, ...)."""

    def map(self, function: Function, /) -> PyTree: ...


Source = Distribution | LawSource | HoldsLaw | HoldsDraws


def contents(source: object) -> Contents:
    """The law, claims and draws that a source holds; all empty for any other object."""
    if isinstance(source, Distribution):
        return Contents(source, source)
    if isinstance(source, LawSource):
        return source._contents()
    if isinstance(source, HoldsLaw):
        return Contents(source.distribution, source)
    if isinstance(source, HoldsDraws):
        return Contents(None, map=lambda function, _: source.map(lambda law: function(as_law(law))))
    return Contents(None)


@dataclass(frozen=True)
class _OfDerived:
    """A function of a law, taken of one made from it. Being no closure, it compiles only once."""

    function: Callable[..., PyTree]
    make: Maker

    def __call__(self, law: Distribution, parameters: PyTree, *arguments: object) -> PyTree:
        return self.function(self.make(law, parameters), *arguments)


@dataclass(frozen=True, eq=False)
class Derived:
    """A source, each of whose laws is replaced by `make(law, parameters)`.

    With `draws_only` its best single law is left out, which saves compiling for another kind.
    """

    source: Source
    make: Maker
    parameters: PyTree
    draws_only: bool = False

    def _made(self, law: Distribution) -> Distribution:
        return self.make(law, self.parameters)

    def _contents(self) -> Contents:
        return self._held

    @functools.cached_property
    def _held(self) -> Contents:
        held = contents(self.source)
        mapped, over, portfolio = held.map, held.over, held.portfolio
        return Contents(
            None if held.law is None or self.draws_only else self._made(held.law),
            map=mapped and (lambda f, draws: mapped(lambda law: f(self._made(law)), draws)),
            over=over
            and (
                lambda f, *given, draws: over(
                    _OfDerived(f, self.make), self.parameters, *given, draws=draws
                )
            ),
            start=held.start,
            portfolio=portfolio and (lambda: replace(self, source=portfolio())),
        )


def is_posterior(source: Source) -> bool:
    """Whether the source stands for a set of draws."""
    return contents(source).map is not None


def as_law(source: object) -> Distribution:
    """The law itself, or that of a fit."""
    held = contents(source)
    if held.map is not None or not isinstance(held.law, Distribution):
        raise InputError(
            f"A {type(source).__name__} is not a law of claim sizes. Give a phjax distribution, "
            "a fit, a posterior or an analysis; for raw losses, call phjax.fit first."
        )
    return held.law


def apply(source: Source, function: Function, draws: int | None = None) -> PyTree:
    """The function of the law, or of each draw of a posterior: of about `draws`, if it can thin."""
    over_draws = contents(source).map
    return over_draws(function, draws) if over_draws else function(as_law(source))


def with_arguments(
    source: Source, function: Callable[..., PyTree], *arguments: object, draws: int | None = None
) -> PyTree:
    """As `apply`, for `function(law, *arguments)`. Being no closure, it is compiled only once."""
    if over := contents(source).over:
        return over(function, *arguments, draws=draws)
    return apply(source, lambda law: function(law, *arguments), draws)


def each(
    source: Source, function: Callable[..., PyTree], *arguments: object, draws: int | None
) -> PyTree:
    """`function(law, *arguments)` under each draw, with two leading axes: (1, 1) for one law."""
    if not is_posterior(source):
        check_single(law := as_law(source), "this calculation")
        values = quick_first(function, law, *arguments)
        return jax.tree.map(lambda x: (x if is_traced(x) else np.asarray(x))[None, None], values)
    values = with_arguments(source, function, *arguments, draws=draws)
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(values)):
        raise InputError("A draw's law is too extreme for a float. Use a smaller model.")
    return jax.tree.map(np.asarray, values)


def in_rows(
    source: Source, function: Callable[..., PyTree], *arguments: object, draws: int | None
) -> PyTree:
    """As `each`, with one leading axis."""
    values = each(source, function, *arguments, draws=draws)
    return jax.tree.map(lambda x: x.reshape(x.shape[0] * x.shape[1], *x.shape[2:]), values)
