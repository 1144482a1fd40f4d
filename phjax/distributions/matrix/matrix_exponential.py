"""Matrix-exponential laws, whose α and T need have no Markov chain behind them."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.distributions.core import checks
from phjax.distributions.core.base import Continuous, Tails, sharpened
from phjax.distributions.core.batching import in_turn
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.hazards import hazard
from phjax.distributions.core.ranges import SLACK
from phjax.numerics.logspace import safe_log
from phjax.numerics.matrix_functions import expm, scaled_expm
from phjax.numerics.quadrature import integrate

_FAR = 1e11  # the decay rate is read at this many means
_MAX_QUANTILE = 1e9  # in means
_MAX_NORM = 1e17  # of T·y. Past it, y's own rounding spoils the phase of any oscillation.
_PANELS = 24  # that the quadrature of a moment starts with
_MAX_LOG_AMOUNT = 1e4  # a lower bound on X in `_exponential_moment` is cut to this
_DECAY_TOLERANCE = 1e-9  # an order within this share of the decay rate counts as reaching it
_MASS_TOLERANCE = 1e-6  # a density whose integral is further from 1 is refused
_SIGN_TOLERANCE = 1e-9  # and so is one that is negative by this share of its peak,
_SIGN_CHECKS = 1500  # at any of this many amounts


class MatrixExponential(Continuous):
    """The law with density f(y) = α·exp(T·y)·exits, whose entries may have any sign.

    The density may oscillate, and touch 0. Signs cancel, so next to such a zero it is accurate
    beside its peaks, not beside itself.

    Args:
        alpha: A vector of p numbers, such that the density integrates to 1.
        T: A p × p matrix whose eigenvalues have negative real parts.
        exits: A vector of p numbers; by default −T·1.
    """

    alpha: Array
    T: Array
    exits: Array
    _ranks: ClassVar = {"alpha": 1, "T": 2, "exits": 1}

    def __init__(self, alpha: Numbers, T: Numbers, exits: Numbers | None = None) -> None:
        self.alpha = checks.finite("alpha", alpha)
        self.T = checks.finite("T", T)
        exits = None if exits is None else checks.finite("exits", exits)
        p = self.alpha.shape[-1:]
        if not p or self.T.shape[-2:] != p * 2 or (exits is not None and exits.shape[-1:] != p):
            raise InputError("alpha, T and exits differ in size. Give p, p by p, and p numbers.")
        self.exits = -self.T.sum(-1) if exits is None else exits
        if not checks.is_traced(self.alpha, self.T, self.exits):
            in_turn(_check, self.alpha, self.T, self.exits, ranks=(1, 2, 1))

    def _in_range(self) -> Array | bool:
        """Whether the mass is 1. That the density is nowhere negative cannot be checked cheaply."""
        mass = jnp.sum(self.alpha * jnp.linalg.solve(-self.T, self.exits[..., None])[..., 0], -1)
        return jnp.all(jnp.abs(mass - 1) < SLACK)

    def support(self) -> tuple[Array, Array]:
        return jnp.zeros(()), jnp.array(jnp.inf)

    def _tail_index(self) -> Array:
        return jnp.array(jnp.inf)

    def _decay_rate(self) -> Array:
        """The slope of −log S far out. Unlike an eigenvalue, it ignores modes with no weight."""
        far = _FAR * self._interior()
        logs = self._log_tails(jnp.stack([far, 2 * far]))[1]
        return (logs[0] - logs[1]) / far

    def _interior(self) -> Array:
        """The mean."""
        return self.alpha @ jnp.linalg.solve(self.T, jnp.linalg.solve(self.T, self.exits))

    def _bracket(self, log_cdf: Array, log_sf: Array) -> tuple[Array, Array]:
        return jnp.zeros(()), _MAX_QUANTILE * self._interior()

    def _reach(self) -> Array:
        """The largest amount at which exp(T·y) is worked out."""
        return jax.lax.stop_gradient(_MAX_NORM / jnp.abs(self.T).sum(1).max())

    def _log_readout(self, alpha: Array, matrix: Array, vector: Array, y: Array) -> Array:
        """log(alpha·exp(matrix·y)·vector), or −inf where rounding makes that negative."""

        def one(y: Array) -> Array:
            power, log_scale = scaled_expm(matrix * y)
            return safe_log(jnp.maximum(alpha @ power @ vector, 0.0)) + log_scale

        # Past the reach, the log is continued in proportion to y.
        reach = self._reach()
        return jnp.vectorize(one)(jnp.minimum(y, reach)) * jnp.maximum(y / reach, 1.0)

    def _partial_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        """Integrate the density, since the quantile function has a cusp wherever that is 0."""
        lower = jnp.clip(lower, 0.0, 1e200)
        decay = jax.lax.stop_gradient(self)._decay_rate()
        # The integrand has died out within this reach.
        reach = (45 + 4 * jnp.abs(k) + 3 * self.alpha.size) / decay
        span = jnp.clip(upper - lower, 0.0, reach)
        value, log_scale = integrate(
            _integrand, (self, k, lower, span), jnp.linspace(0, 1, _PANELS + 1)
        )
        return jnp.where(span > 0, value * jnp.exp(log_scale), 0.0)

    def _exponential_moment(self, k: Array, lower: Array, upper: Array) -> Array:
        """E[exp(k·X); lower < X ≤ upper], in closed form."""
        T = self.T + k * jnp.eye(self.alpha.size)
        lower = jnp.clip(lower, 0.0, _MAX_LOG_AMOUNT)
        endless = upper == jnp.inf
        exists = endless & (k < jax.lax.stop_gradient(self)._decay_rate() * (1 - _DECAY_TOLERANCE))
        span = jnp.where(endless, 0.0, jnp.maximum(upper - lower, 0.0))
        within = expm(span * jnp.pad(jnp.column_stack([T, self.exits]), [(0, 1), (0, 0)]))[:-1, -1]
        beyond = jnp.linalg.solve(-jnp.where(exists, T, self.T), self.exits)
        value = self.alpha @ expm(T * lower) @ jnp.where(endless, beyond, within)
        return jnp.where(endless & ~exists, jnp.inf, value)

    def _inner_log_prob(self, y: Array) -> Array:
        return self._log_readout(self.alpha, self.T, self.exits, y)

    def _hazard(self, y: Array) -> Array:
        def far(y: Array) -> Array:
            """The density and the survival have one scale, which cancels."""
            state = self.alpha @ scaled_expm(self.T * jnp.minimum(y, self._reach()))[0]
            above = state @ jnp.linalg.solve(-self.T, self.exits)
            return jnp.maximum(state @ self.exits / above, 0.0)

        return hazard(self, y, jnp.vectorize(far))

    def _inner_log_tails(self, y: Array) -> Tails:
        above = self._log_readout(self.alpha, self.T, jnp.linalg.solve(-self.T, self.exits), y)
        whole = jnp.pad(jnp.column_stack([self.T, self.exits]), [(0, 1), (0, 0)])
        early = above > -1
        below = self._log_readout(
            jnp.append(self.alpha, 0.0), whole, jnp.eye(len(whole))[-1], jnp.where(early, y, 0.0)
        )
        return sharpened(jnp.where(early, below, 0.0), above)


def _integrand(
    problem: tuple[MatrixExponential, Array, Array, Array], x: Array
) -> tuple[Array, Array]:
    """y^k·f(y)·dy/dx as a log and a factor, with y = lower + span·x³."""
    law, k, lower, span = problem
    y = lower + jnp.maximum(span, 1e-200) * x**3
    return k * jnp.log(y) + law._inner_log_prob(y), 3 * span * x**2


def _check(alpha: np.ndarray, T: np.ndarray, exits: np.ndarray) -> None:
    from scipy import linalg

    decay = -np.linalg.eigvals(T).real.max()
    if decay <= 0:
        raise InputError(
            "T has an eigenvalue whose real part is not negative, so f does not decay."
        )
    if abs((total := alpha @ np.linalg.solve(-T, exits)) - 1) > _MASS_TOLERANCE:
        raise InputError(f"The density integrates to {total:.9g}, not 1. Divide alpha by that.")
    y = np.append(0.0, np.geomspace(1e-3 / np.abs(T).max(), 30 / decay, _SIGN_CHECKS))
    values = linalg.expm((T + decay * np.eye(len(T))) * y[:, None, None]) @ exits @ alpha
    if values.min() < -_SIGN_TOLERANCE * values.max():
        raise InputError(
            f"The density is negative at y = {y[values.argmin()]:.4g}, so it is no law."
        )
