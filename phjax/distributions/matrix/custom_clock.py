"""A clock from a user's monotone function."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions.clocks import Clock
from phjax.distributions.core import checks
from phjax.distributions.core.batching import Ranks, own_ranks
from phjax.numerics.logspace import HUGE
from phjax.runtime.users_code import Recording, is_users_function, recorded

_Function = Callable[..., Array]
ClockLike = Clock | Callable[[Array], Array]
_ROUNDING = 1e-9  # readings that differ by less than this count as equal
_MAX_FIRST_READING = 1e-3  # a clock that starts higher does not start at 0
_ENDLESS = 1e6  # a clock that levels off above this reading still counts as growing without end


class CustomClock(Clock):
    """A `Clock` made from your own monotone function, for use in `IPH` or `Model`.

    Args:
        function: `function(y, **parameters)`, elementwise and written with `jax.numpy`. It must map
            (lower, upper) onto (0, inf), rising or falling. It may be an Equinox Module, whose
            arrays then count as parameters. The clock keeps what it computes now, whatever becomes
            of the constants that it reads.
        parameters: The values of the function's parameters, by name.
        derivative: `derivative(y, **parameters)`; by default found by automatic differentiation.
        inverse: `inverse(z, **parameters)`; by default found by bisection.
        lower: The smallest possible loss; it may be −inf.
        upper: The largest possible loss; it may be inf.
        increasing: Whether the function rises. It is used only where that cannot be seen, as under
            `jit`, and is then taken to be True by default.

    Attributes:
        reverse: The `inverse` that was given, or None.
        ends: The pair (lower, upper).
        rising: Whether the function rises.
        ranks: The number of axes of each parameter, by which a batch of clocks is told from one.
    """

    function: _Function
    parameters: dict[str, Array]
    derivative: _Function | None = eqx.field(static=True)
    reverse: _Function | None = eqx.field(static=True)
    ends: tuple[float, float] = eqx.field(static=True)
    rising: bool = eqx.field(static=True)
    ranks: tuple[tuple[str, int], ...] = eqx.field(static=True)
    _recorded: "_Functions" = eqx.field(static=True, repr=False)

    def __init__(
        self,
        function: _Function,
        parameters: Mapping[str, checks.Numbers] | None = None,
        *,
        derivative: _Function | None = None,
        inverse: _Function | None = None,
        lower: float = 0.0,
        upper: float = np.inf,
        increasing: bool | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"The clock {function!r} is not a function. Give one, as jnp.log1p.")
        is_users = is_users_function(function)
        is_pytree = isinstance(function, eqx.Module)
        self.function = cast(_Function, function) if is_pytree else _Static(function)
        self.parameters = {k: checks.finite(k, v) for k, v in (parameters or {}).items()}
        self.ranks = own_ranks(self.parameters)
        self.derivative = derivative
        self.reverse = inverse
        self.ends = (float(lower), float(upper))
        self._recorded = _Functions(
            Recording(_reading, self.function, 1.0, self.parameters) if is_users else _reading,
            derivative and recorded(derivative, 1.0, **self.parameters),
            inverse and recorded(inverse, 1.0, **self.parameters),
        )
        with jax.ensure_compile_time_eval():
            readings = self(jnp.asarray(_probes(*self.ends)))
        if checks.is_traced(readings):
            self.rising = increasing is not False
        else:
            self.rising = _direction(np.asarray(readings), self.ends)

    @property
    def _ranks(self) -> Ranks:
        return {"function": None, "parameters": dict(self.ranks)}

    def __call__(self, y: Array) -> Array:
        return self._recorded.reading(self.function, y, self.parameters)

    @property
    def increasing(self) -> bool:
        return self.rising

    def support(self) -> tuple[Array, Array]:
        return jnp.array(self.ends[0]), jnp.array(self.ends[1])

    def log_rate(self, y: Array) -> Array:
        if self._recorded.derivative is not None:
            return jnp.log(jnp.abs(self._recorded.derivative(y, **self.parameters)))
        return super().log_rate(y)

    def inverse(self, z: Array) -> Array:
        if self._recorded.inverse is not None:
            return self._recorded.inverse(z, **self.parameters)
        return super().inverse(z)

    def onset(self) -> Array:
        start = self.ends[0 if self.rising else 1]
        if start != 0:
            return jnp.ones(())
        # The slope of log h against log y next to 0, rounded so that a whole power is exact.
        near = jnp.log(jax.lax.stop_gradient(self(jnp.array([1e-20, 1e-30]))))
        power = jnp.round((near[0] - near[1]) / np.log(1e10), 9)
        return jnp.where(jnp.isfinite(power), power, 1.0)


class _Functions(NamedTuple):
    """A clock's functions, as they were when it was built."""

    reading: _Function
    derivative: _Function | None
    inverse: _Function | None


def _reading(function: _Function, y: Array, parameters: dict[str, Array]) -> Array:
    return function(y, **parameters)


class _Static(eqx.Module):
    """A plain function as a pytree with no leaves."""

    function: _Function = eqx.field(static=True)

    def __call__(self, y: Array, **parameters: Array) -> Array:
        return self.function(y, **parameters)


def as_clock(clock: ClockLike) -> Clock:
    """A clock as it is, or a function as a clock on (0, inf)."""
    return clock if isinstance(clock, Clock) else CustomClock(clock)


def check_clock(clock: Clock) -> None:
    """Refuse a user's subclass that does not run from 0 to inf in the way that it says."""
    lower, upper = (float(end) for end in clock.support())
    readings = np.asarray(clock(jnp.asarray(_probes(lower, upper))))
    if _direction(readings, (lower, upper)) != clock.increasing:
        raise InputError(
            f"{type(clock).__name__}.increasing is {clock.increasing}, but the clock runs the "
            "other way. Define that property."
        )


def _probes(lower: float, upper: float) -> np.ndarray:
    """Points across the support, from very near one end to very near the other."""
    steps = 10.0 ** np.concatenate([[-300, -100, -30], np.arange(-14, 15, 0.25), [30]])
    if np.isfinite(lower) and np.isfinite(upper):
        return lower + (upper - lower) * steps[:-3] / (1 + steps[:-3])
    if np.isfinite(lower) or np.isfinite(upper):
        return lower + steps if np.isfinite(lower) else upper - steps[::-1]
    return np.concatenate([-steps[::-1], steps])


def _direction(z: np.ndarray, ends: tuple[float, float]) -> bool:
    """Whether the readings rise; they are refused unless they make a clock."""
    where = f"on ({ends[0]:g}, {ends[1]:g})"
    z = z[~np.isnan(z)]
    rising = bool(z.size and z[-1] > z[0])
    z = np.minimum(z if rising else z[::-1], HUGE)
    if not z.size or z[0] == z[-1] or (np.diff(z) < -_ROUNDING * np.abs(z[1:])).any():
        raise InputError(f"The clock is not monotone {where}. Give a function that is.")
    if not -_ROUNDING < z[0] < _MAX_FIRST_READING:
        raise InputError(
            f"The clock starts at {z[0]:g} {where}, not at 0. Subtract that, or give the `lower` "
            "and `upper` of CustomClock between which it runs from 0 to inf."
        )
    if z[-1] - z[-3] < _ROUNDING * z[-1] and z[-1] < _ENDLESS:
        raise InputError(f"The clock stops at {z[-1]:g} {where}. Give one that grows without end.")
    return rising
