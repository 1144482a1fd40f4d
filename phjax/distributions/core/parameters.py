"""Parameters that declare their range, their unit, their starting values and their prior."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.numerics.tracing import namespace

Starts = Sequence[float] | Callable[[np.ndarray], Sequence[float] | np.ndarray]
_REAL_BOUNDS = (-1e6, 1e6)  # by default
_POSITIVE_BOUNDS = (1e-8, 1e8)  # likewise


class Parameter(NamedTuple):
    """What `parameter` declares. Fitters move its *entry*: its log, or itself if it is `real`."""

    unit: int
    real: bool
    bounds: tuple[float, float]
    starts: Starts
    prior: tuple[float, float]

    @property
    def first_start(self) -> float:
        """The first of its `starts`; 1 if they are a function, or none."""
        return 1.0 if callable(self.starts) else [*self.starts, 1.0][0]

    def entry(self, value: ArrayLike) -> np.ndarray:
        xp = namespace(value)
        return xp.asarray(value, float) if self.real else xp.log(value)


def parameter(
    *,
    unit: int = 0,
    real: bool = False,
    bounds: tuple[float, float] | None = None,
    starts: Starts = (1.0,),
    prior: tuple[float, float] = (0.0, 2.0),
) -> Any:
    """Declare a field of a `Clock` or a `CountLaw`, as in `width: Array = phjax.parameter(unit=1)`.

    Bounds, starts and the prior are for claims that have been divided by their median.

    Args:
        unit: The power of the currency that it carries: 1 for an amount, 0 for a shape. In a law
            of counts, 1 for a parameter that the exposure multiplies.
        real: Whether it may be 0 or negative.
        bounds: Fitters keep it within these. By default 1e-8 to 1e8; if it is real, ±1e6.
        starts: Values to search from, or a function that gives them from 2,000 evenly spread
            quantiles of the claims.
        prior: The mean and standard deviation of a normal prior on its log; if it is real, on it.

    Returns:
        A dataclass field, to assign in the body of the class.
    """
    lower, upper = bounds or (_REAL_BOUNDS if real else _POSITIVE_BOUNDS)
    listed = [] if callable(starts) else list(starts)
    if not (real or lower > 0) or not all(lower <= value <= upper for value in [lower, *listed]):
        raise InputError(
            f"bounds = ({lower:g}, {upper:g}) must rise, hold every start, and lie above 0 unless "
            "real=True. Change the bounds or the starts."
        )
    if not prior[1] > 0:
        raise InputError(f"prior = {prior} has no spread. Give a standard deviation above 0.")
    return eqx.field(metadata={"parameter": Parameter(unit, real, (lower, upper), starts, prior)})


@functools.cache
def declared(kind: type) -> dict[str, Parameter]:
    """The fields of a law or clock that `parameter` declares, by name."""
    fields = dataclasses.fields(kind)
    return {f.name: f.metadata["parameter"] for f in fields if "parameter" in f.metadata}
