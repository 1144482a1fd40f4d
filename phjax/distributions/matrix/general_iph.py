"""The general IPH law, whose sub-intensity matrices at different amounts need not commute."""

from collections.abc import Callable, Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from phjax._errors import InputError
from phjax.distributions.clocks import FAR_AMOUNTS, SETTLED, Clock
from phjax.distributions.core import checks
from phjax.distributions.core.base import JUST_INSIDE, Continuous, Tails, level_gap, sharpened
from phjax.distributions.core.batching import Ranks, own_ranks
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.ranges import are_probabilities
from phjax.distributions.matrix.chains import chain_from_matrix
from phjax.distributions.matrix.custom_clock import ClockLike, as_clock
from phjax.numerics import magnus
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import TINY, safe_log
from phjax.numerics.roots import bisect, implicit
from phjax.runtime.users_code import recorded

_ROW_TOLERANCE = 1e-8  # a row of T(y) may sum to this share of the largest entry above 0
_ROUNDING = 1e-15  # a row sum this small beside the diagonal is no exit rate
_LOG_UNDERFLOW = -800  # if the steps run out below this log survival, the rest is 0 and not NaN
# The range of log(1 + y / scale) in which a quantile is sought.
_MIN_X = 1e-200
_MAX_X = 690.0
# The multiples of the scale at which a row of T(y) may be read for the tail index.
_READINGS = np.geomspace(1e-10, FAR_AMOUNTS[1], 201)


class GeneralIPH(Continuous):
    """The time until a Markov chain is absorbed, when its matrix T(y) changes in any way with y.

    S(y) = α·∏(I + T(s)·ds)·1 over s from 0 to y. A survival below exp(−1,500) is given as 0.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        intensity: `intensity(y, **parameters)` gives the sub-intensity matrix at one amount. It is
            written with `jax.numpy`. The law keeps what it computes now, whatever becomes of the
            constants that it reads.
        parameters: The values of that function's parameters, by name.
        breaks: Amounts at which T jumps.
        scale: A typical amount. Steps are taken in log(1 + y / scale).
        tolerance: The error allowed in one step. It eases, by 10,000 times at most, as survival
            falls from 1e-9 to 1e-87.

    Attributes:
        ranks: The number of axes of each parameter, by which a batch of laws is told from one.
    """

    alpha: Array
    parameters: dict[str, Array | eqx.Module]
    breaks: Array
    scale: Array
    intensity: Callable[..., Array] = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)
    ranks: tuple[tuple[str, int], ...] = eqx.field(static=True)
    _recorded: Callable[..., Array] = eqx.field(static=True, repr=False)

    def __init__(
        self,
        alpha: Numbers,
        intensity: Callable[..., Array],
        parameters: Mapping[str, Numbers | eqx.Module] | None = None,
        *,
        breaks: Numbers = (),
        scale: Numbers = 1.0,
        tolerance: float = 1e-10,
    ) -> None:
        self.alpha = checks.probabilities("alpha", alpha)
        self.intensity = intensity
        self.parameters = {
            name: value if isinstance(value, eqx.Module) else checks.finite(name, value)
            for name, value in (parameters or {}).items()
        }
        self.breaks = checks.positive("breaks", breaks)
        self.scale = checks.positive("scale", scale)
        self.ranks = own_ranks(self.parameters)
        self._recorded = recorded(intensity, 1.0, **self.parameters)
        self.tolerance = float(checks.positive("tolerance", tolerance))
        if not checks.is_traced(self):
            with jax.ensure_compile_time_eval():
                self._check()

    def _check(self) -> None:
        """Refuse a T(y) that is no sub-intensity matrix. Unlike a constant T, it may be 0."""
        p = self.alpha.shape[-1]
        for y in np.asarray(self._probes()):
            T = np.asarray(self._T(y))
            leak = (
                (_ROW_TOLERANCE * np.abs(T).max() + TINY) * np.eye(p) if T.shape == (p, p) else 0.0
            )
            chain_from_matrix(np.full(p, 1 / p), T - leak)

    def _in_range(self) -> Array | bool:
        matrices = jax.vmap(self._T)(self._probes())
        slack = _ROW_TOLERANCE * jnp.abs(matrices).max(-1)
        jumps = matrices * (1 - np.eye(self.alpha.shape[-1]))
        rates = jnp.all(jumps >= 0) & jnp.all(matrices.sum(-1) <= slack)
        return rates & are_probabilities(self.alpha)

    @property
    def _ranks(self) -> Ranks:
        return {"alpha": 1, "parameters": dict(self.ranks), "breaks": 1}

    def _probes(self) -> Array:
        """Amounts at which T(y) is checked: on both sides of each break, and around the scale."""
        return jnp.concatenate(
            [self.breaks * 0.999, self.breaks * 1.001, self.scale.mean() * np.array([0.1, 1, 10])]
        )

    def _T(self, y: Array) -> Array:
        return jnp.asarray(self._recorded(y, **self.parameters), float)

    def _intensity_in_x(self, x: Array) -> Array:
        """The intensity in x = log(1 + y / scale)."""
        return self._T(self.scale * jnp.expm1(x)) * self.scale * jnp.exp(x)

    def support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.array(jnp.inf)

    def _interior(self) -> Array:
        return self.scale * 1e-3

    def _grid(self, x: Array | float, log_sf: Array | float) -> tuple[Array, magnus.State, Array]:
        """Knots up to x or down to a log survival, the states there, and whether it got there."""
        law, until = stop_gradient((self, (jnp.asarray(x, float), jnp.asarray(log_sf, float))))
        breaks = jnp.log1p(self.breaks / self.scale)
        knots, done = magnus.knots(
            law._intensity_in_x, law.alpha, stop_gradient(breaks), until, self.tolerance
        )
        # A knot on a break moves with it, which gives the derivative in the break.
        knots += jnp.where(knots[:, None] == breaks, breaks - stop_gradient(breaks), 0.0).sum(1)
        return knots, magnus.states(self._intensity_in_x, self.alpha, knots), done

    def _from_knots(self, knots: Array, states: magnus.State, x: Array) -> magnus.State:
        """The state at each x, by one step from the knot before it."""

        def one(x: Array) -> magnus.State:
            i = jnp.maximum(jnp.searchsorted(stop_gradient(knots), stop_gradient(x)) - 1, 0)
            return magnus.step(
                self._intensity_in_x, jax.tree.map(lambda s: s[i], states), knots[i], x
            )

        return jax.tree.map(lambda s: s.reshape((*x.shape, *s.shape[1:])), jax.vmap(one)(x.ravel()))

    def _state_at(self, y: Array) -> tuple[magnus.State, Array]:
        """The state at each amount, and a term to add to its logs.

        That term is 0 up to the last knot. Past it, it is −inf, or NaN if the steps ran out.
        """
        x = jnp.log1p(y / self.scale)
        knots, states, done = self._grid(x.max(initial=TINY), magnus.DEPTH)
        state = self._from_knots(
            knots, states, jnp.where(x > knots[-1], stop_gradient(knots[-1]), x)
        )
        return state, jnp.where(
            x > knots[-1], jnp.where(done | (state.log_sf < _LOG_UNDERFLOW), -jnp.inf, jnp.nan), 0.0
        )

    def _inner_log_prob(self, y: Array) -> Array:
        y = jnp.maximum(y, JUST_INSIDE * self.scale)
        state, beyond = self._state_at(y)
        exits = jnp.vectorize(lambda y: -self._T(y).sum(1), signature="()->(p)")(
            jnp.where(beyond == 0, y, self.scale)
        )
        return state.log_sf + safe_log(jnp.maximum((state.phases * exits).sum(-1), 0.0)) + beyond

    def _hazard(self, y: Array) -> Array:
        """NaN where the survival is given as 0, though the law has not ended."""
        return jnp.where(self._log_at_risk(y) == -jnp.inf, jnp.nan, super()._hazard(y))

    def _inner_log_tails(self, y: Array) -> Tails:
        state, beyond = self._state_at(y)
        return sharpened(safe_log(jnp.maximum(state.cdf, 0.0)), state.log_sf + beyond)

    def _invert(self, log_cdf: Array, log_sf: Array) -> Array:
        def solve(problem: tuple[GeneralIPH, Array, Array]) -> Array:
            law, log_cdf, log_sf = problem
            knots, states, done = law._grid(_MAX_X, log_sf.min() - 1)

            def height(x: Array) -> Array:
                state = law._from_knots(knots, states, x)
                return jnp.where(
                    log_cdf < log_sf, state.cdf - jnp.exp(log_cdf), log_sf - state.log_sf
                )

            x = bisect(height, jnp.full(log_sf.shape, _MIN_X), knots[-1])
            return jnp.where(
                x < knots[-1], law.scale * jnp.expm1(x), jnp.where(done, jnp.inf, jnp.nan)
            )

        return implicit(solve, level_gap, (self, log_cdf, log_sf))

    def _far_amounts(self) -> Array:
        """Two far amounts for each row of T. One that overflows is read just before it does."""
        law = stop_gradient(self)
        amounts = law.scale * _READINGS
        sizes = jax.vmap(lambda y: jnp.abs(y * law._T(y)).sum(1))(amounts)
        last = jnp.where(jnp.isfinite(sizes), np.arange(amounts.size)[:, None], 1).max(0)
        return jnp.stack(
            [jnp.minimum(amounts[last - 1], law.scale * FAR_AMOUNTS[0]), amounts[last]]
        )

    def _tail_index(self) -> Array:
        """The decay rate of y·T(y) far out, if that has settled."""
        off_diagonal = 1 - np.eye(self.alpha.size)
        jumps_seen = jax.vmap(self._T)(self._probes()).sum(0) * off_diagonal
        reached = jnp.isfinite(Chain(self.alpha, stop_gradient(jumps_seen), self.alpha).distances())

        def decay(amounts: Array) -> Array:
            T = jax.vmap(lambda y, i: y * self._T(y)[i])(amounts, jnp.arange(amounts.size))
            exits = -T.sum(1)
            return Chain(
                reached / reached.sum(),
                T * off_diagonal,
                jnp.where(exits > -_ROUNDING * T.diagonal(), exits, 0.0),
            ).decay_rate()

        near, far = jax.vmap(decay)(self._far_amounts())
        return jnp.where(
            jnp.abs(far - near) < SETTLED * far, far, jnp.where(far >= near, jnp.inf, 0.0)
        )


def _piecewise(y: Array, matrices: Array, breaks: Array) -> Array:
    return matrices[jnp.sum(y > breaks)]


def piecewise_iph(alpha: Numbers, matrices: Numbers, breaks: Numbers) -> GeneralIPH:
    """A `GeneralIPH` whose sub-intensity matrix is constant between given amounts.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        matrices: Two or more sub-intensity matrices: the first holds up to `breaks[0]`, and so on.
        breaks: Rising amounts in the claims' unit, one fewer than the matrices.
    """
    matrices = checks.finite("matrices", matrices)
    breaks = checks.positive("breaks", breaks)
    if matrices.ndim != 3 or breaks.shape != (len(matrices) - 1,) or not breaks.size:
        raise InputError("Give a list of two or more matrices, and one break fewer.")
    checks.checked(
        "the gap between breaks", jnp.diff(breaks), lambda x: x > 0, "breaks in rising order"
    )
    parameters = {"matrices": matrices, "breaks": breaks}
    # So large a scale makes the steps nearly linear in y, where one step is exact.
    return GeneralIPH(
        alpha, _piecewise, parameters, breaks=breaks, scale=stop_gradient(1e3 * breaks[-1])
    )


def _partly(y: Array, T: Array, clocked: Array, clock: Clock) -> Array:
    return jnp.where(clocked > 0, jnp.exp(clock.log_rate(y)), 1.0)[:, None] * T


def partly_clocked(
    alpha: Numbers, T: Numbers, clock: ClockLike, phases: Sequence[int], *, scale: Numbers = 1.0
) -> GeneralIPH:
    """A `GeneralIPH` in which some phases run on a clock, and the others on the loss itself.

    Args:
        alpha: The probability of starting in each phase; they sum to 1.
        T: The sub-intensity matrix.
        clock: An increasing `Clock`, or a function such as `jnp.log1p`.
        phases: The phases that run on the clock, counted from 0.
        scale: A typical amount, which sets the numerical steps.
    """
    chain = chain_from_matrix(alpha, T)
    clock = as_clock(clock)
    if not set(phases) <= set(range(chain.phases)) or not clock.increasing:
        raise InputError(f"Give an increasing clock, and phases from 0 to {chain.phases - 1}.")
    parameters = {
        "T": chain.T,
        "clocked": np.isin(np.arange(chain.phases), list(phases)),
        "clock": clock,
    }
    return GeneralIPH(alpha, _partly, parameters, scale=scale)
