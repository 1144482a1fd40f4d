"""The papers' closed forms by functions of T, and transforms of any law."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from phjax._errors import InputError
from phjax.distributions.classical.laws import Gamma, Lognormal, Weibull
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, checked_law
from phjax.distributions.core.batching import batch_shape, memberwise
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.compiled import on_host, pointwise
from phjax.distributions.core.quantile_moments import FARTHEST, at_odds
from phjax.distributions.matrix import families
from phjax.distributions.matrix.iph import IPH
from phjax.numerics import matrix_functions
from phjax.numerics.chain import Chain
from phjax.numerics.logspace import HUGE
from phjax.numerics.quadrature import integrate
from phjax.runtime.programs import cached_jit

_GUMBEL_BELOW = 1e-8  # a GEV shape nearer to 0 is taken as 0
# The mgf is finite if the slope of s·Q in the log odds is under the first of these at FARTHEST,
# and has grown by no more than the second since half way there.
_MAX_SLOPE = 1 - 1e-9
_MAX_STEEPENING = 1.01

_power = cached_jit(matrix_functions.power)
_logm = cached_jit(matrix_functions.logm)
_expm = cached_jit(matrix_functions.expm)


def _checked_matrix(T: Numbers) -> Array:
    T = checks.finite("T", T)
    if T.ndim < 2 or T.shape[-2] != T.shape[-1]:
        raise InputError(f"T has shape {T.shape}. Give a square matrix.")
    if not checks.is_traced(T) and np.linalg.eigvals(np.asarray(T)).real.max() >= 0:
        raise InputError("T has an eigenvalue that is not negative. Give T itself, and not −T.")
    return T


def matrix_power(T: Numbers, a: Numbers) -> Array:
    """The matrix power (−T)^a.

    Args:
        T: A square matrix whose eigenvalues have negative real parts, such as a law's `T`.
        a: Any real power.
    """
    return memberwise(_power, -_checked_matrix(T), checks.finite("a", a), ranks=[2])


def matrix_log(T: Numbers) -> Array:
    """The matrix logarithm log(−T).

    Args:
        T: A square matrix whose eigenvalues have negative real parts, such as a law's `T`.
    """
    return memberwise(_logm, -_checked_matrix(T), ranks=[2])


def scalar_power(y: Numbers, T: Numbers) -> Array:
    """The matrix y^T = exp(T·log y).

    Args:
        y: A number above 0.
        T: A square matrix whose eigenvalues have negative real parts, such as a law's `T`.
    """
    T = _checked_matrix(T)
    log_y = jnp.log(checks.positive("y", y))
    return memberwise(lambda T, log_y: _expm(T * log_y), T, log_y, ranks=[2])


def _time_moment(law: IPH, k: Array) -> Array:
    """E Z^k = Γ(1 + k)·α(−T)^−k·1 for the time to absorption, and k > −1."""
    return special.gamma(1 + k) * jnp.sum(law.alpha * matrix_power(law.T, -k).sum(-1), -1)


def closed_form_moment(d: Distribution, k: Numbers = 1.0) -> Array:
    """E Y^k by the papers' formulas. `d.moment(k)` gives the same, and is surer on stiff T.

    There is one for phase-type laws and matrix-Weibull with k / shape > −1, for LogPH, and for the
    mean of matrix-GEV with shape < 1.

    Args:
        d: The law of Y.
        k: The order of the moment.
    """
    k = checks.finite("k", k)
    batch_shape((d, k))
    if isinstance(d, families.PhaseType | families.MatrixWeibull):
        shape = getattr(d, "shape", 1.0)
        scale = getattr(d, "scale", 1.0)
        checks.checked("k / shape", k / shape, lambda x: x > -1, "an order above −1, or use moment")
        return scale**k * _time_moment(d, k / shape)
    if isinstance(d, families.LogPH):
        return d.scale**k * memberwise(_phase_type_mgf, d.chain, k)
    if isinstance(d, families.MatrixGEV):
        checks.checked("k", k, lambda k: k == 1, "1: only the mean has a closed form")
        checks.checked("shape", d.shape, lambda x: x < 1, "a shape below 1, or use mean")
        is_gumbel = jnp.abs(d.shape) < _GUMBEL_BELOW
        shape = jnp.where(is_gumbel, 0.5, d.shape)
        gumbel = np.euler_gamma + jnp.sum(d.alpha * matrix_log(d.T).sum(-1), -1)
        return d.loc + d.scale * jnp.where(is_gumbel, gumbel, (_time_moment(d, -shape) - 1) / shape)
    raise InputError(f"The moments of a {type(d).__name__} have no closed form. Use d.moment(k).")


@cached_jit
def _phase_type_mgf(chain: Chain, s: Array) -> Array:
    exists = s < jax.lax.stop_gradient(chain).decay_rate()
    return jnp.where(
        exists, chain.alpha @ chain.solve(chain.exits, jnp.where(exists, s, 0.0)), jnp.inf
    )


def _mgf_integrand(problem: tuple[Distribution, Array], x: Array) -> tuple[Array, Array]:
    """exp(s·Q(u))·du/dx as a log and a factor, where the log odds of u are sinh x."""
    law, s = problem
    t = jnp.sinh(x)
    logs = s * at_odds(law, t).clip(-HUGE, HUGE) - jax.nn.softplus(t) - jax.nn.softplus(-t)
    return logs.clip(-HUGE, HUGE), jnp.cosh(x)


def _is_known_heavy(law: Distribution) -> Array | bool:
    """Whether the tail is known to fall more slowly than any exponential."""
    if isinstance(law, Weibull | families.MatrixWeibull):
        return law.shape < 1
    if isinstance(law, Lognormal | families.MatrixLognormal):
        return True
    return jnp.isfinite(law._tail_index())


def _any_mgf(law: Distribution, s: Array) -> Array:
    """∫ exp(s·Q(u)) du. It diverges if, far out in log odds, s·Q is steep or still steepening."""
    far = at_odds(
        jax.lax.stop_gradient(law), jnp.sign(s) * FARTHEST * np.array([0.49, 0.5, 0.99, 1.0])
    )
    early, late = s * (far[1::2] - far[::2]) / (0.01 * FARTHEST)
    diverges = (s != 0) & ~((late < _MAX_SLOPE) & (late <= _MAX_STEEPENING * early + 1e-12))
    diverges |= (s > 0) & _is_known_heavy(jax.lax.stop_gradient(law))
    problem = law, jnp.where(diverges, 0.0, s)
    value, log_scale = integrate(
        _mgf_integrand, problem, np.arcsinh(FARTHEST) * jnp.linspace(-1, 1, 9)
    )
    rest = jnp.exp(s * far[-1] - FARTHEST) / (1 - late)
    return jnp.where(diverges, jnp.inf, value * jnp.exp(log_scale) + jax.lax.stop_gradient(rest))


@pointwise
def _mgf(law: Distribution, s: Array) -> Array:
    if isinstance(law, Gamma):
        exists = s * law.scale < 1
        log_value = -law.shape * jnp.log1p(-jnp.where(exists, s, 0.0) * law.scale)
        return jnp.where(exists, jnp.exp(log_value), jnp.inf)
    if isinstance(law, families.PhaseType):
        return _phase_type_mgf(law.chain, s)
    return _any_mgf(law, s)


def mgf(d: Distribution, s: Numbers) -> Array:
    """The moment generating function E exp(s·Y); inf where it does not exist.

    It is in closed form for phase-type and gamma laws, and is otherwise integrated numerically.

    Args:
        d: The law of Y.
        s: A number or an array, per unit of loss.
    """
    return _mgf(checked_law("d", d), checks.finite("s", s))


def laplace_transform(d: Distribution, s: Numbers) -> Array:
    """The Laplace transform E exp(−s·Y); inf where it does not exist.

    Args:
        d: The law of Y.
        s: A number or an array, per unit of loss.
    """
    return mgf(d, on_host("negative", checks.finite("s", s)))


@pointwise
def _above(law: Distribution, u: Array, *, k: int) -> Array:
    return law._partial_moment(float(k), u, np.inf)


@pointwise
def _shortfall(law: Distribution, u: Array, *, k: int) -> Array:
    below = [law._partial_moment(float(j), jnp.array(-jnp.inf), u) for j in range(k + 1)]
    terms = (math.comb(k, j) * u ** (k - j) * (-1) ** j * x for j, x in enumerate(below))
    return jnp.asarray(sum(terms))


def _checked_order(k: int) -> int:
    if not checks.is_whole(k):
        raise InputError(
            f"k = {k!r} is not allowed. Give a whole number from 0 to {checks.MAX_WHOLE_ORDER}."
        )
    return int(k)


def tail_moment(d: Distribution, k: int, u: Numbers) -> Array:
    """E[Y^k | Y > u]. It is in closed form for phase-type, LogPH and matrix-Pareto laws.

    Args:
        d: The law of Y.
        k: The order: a whole number from 0 to 8.
        u: A threshold or an array of them, in the claims' unit.
    """
    k = _checked_order(k)
    u = checks.finite("u", u)
    survival = checked_law("d", d).sf(u)
    checks.checked("P(Y > u)", survival, lambda x: x > 0, "a u inside the support")
    return on_host("divide", _above(d, u, k=k), survival)


def lower_partial_moment(d: Distribution, k: int, u: Numbers) -> Array:
    """The moment of the shortfall below a threshold: E max(u − Y, 0)^k.

    Args:
        d: The law of Y.
        k: The order: a whole number from 0 to 8.
        u: A threshold or an array of them, in the claims' unit.
    """
    k = _checked_order(k)
    u = checks.finite("u", u)
    return _shortfall(checked_law("d", d), u, k=k)
