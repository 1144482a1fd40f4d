"""log(α·exp(Tz)·v) at many points z, for vectors v with no negative entry.

The method follows from the shapes. One phase and two have closed forms. A small chain with few
points, as in a batch with a law for each claim, gets its own squarings for each point. Otherwise
the points share the work: in a table (many points, moderate q·z), or on a ladder of squarings.
Under `fixed_lengths`, as in a fit on a GPU, a small quick chain takes the ladder by `digits`.

Each method in floats says which of its values it can vouch for, and passes the other points on. The
last resort is slow and cannot underflow: squarings in logarithms, or for a large chain the ladder
with a scale for each entry.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from phjax.numerics.chain import Chain
from phjax.numerics.control import fixed_lengths, largest, patch
from phjax.numerics.kernel.careful import careful
from phjax.numerics.kernel.closed_forms import one_phase, two_phases
from phjax.numerics.kernel.digits import digits
from phjax.numerics.kernel.ladder import ladder
from phjax.numerics.kernel.products import SMALL
from phjax.numerics.kernel.series import with_absorbed
from phjax.numerics.kernel.squaring import squaring
from phjax.numerics.kernel.table import CELLS, table
from phjax.numerics.logspace import LOG_HALF
from phjax.numerics.short_axes import most

_CHUNK = 256  # points that go to a slower method together
_FEW = 8  # values of one small chain, which gain nothing by sharing its squarings


@jax.jit(static_argnames="absorbed")
def log_readout(chain: Chain, z: Array, vectors: Array, absorbed: bool = False) -> Array:
    """log(α·exp(Tz)·vectors), of shape (*z.shape, columns), for z in [0, inf].

    With `absorbed`, one more column holds log P(absorbed by z). A quick chain may have a row of α
    for each point.
    """
    shape = (*z.shape, vectors.shape[1] + absorbed)
    if z.size == 0:
        return jnp.zeros(shape)
    if chain.alpha.ndim > 1:
        rows = jnp.broadcast_to(chain.alpha, (*z.shape, chain.phases))
        chain = dataclasses.replace(chain, alpha=rows.reshape(z.size, -1))
    z = z.ravel()
    scaled = z * most(jax.lax.stop_gradient(chain).rates)
    usable = jnp.isfinite(scaled) & (z >= 0)
    z = jnp.where(usable, z, 0.0)

    is_small = chain.phases < SMALL

    def by_ladder(z: Array) -> Array:
        method = digits if chain.quick and is_small and fixed_lengths.value else ladder
        values, good = method(chain, z, vectors, absorbed)
        if chain.quick:
            return jnp.where(good[:, None], values, jnp.nan)
        if not is_small:
            readout = with_absorbed(vectors, absorbed)
            return patch(lambda z: careful(chain, z, readout), z, values, good, _CHUNK)

        def mended() -> Array:
            logs = squaring(chain, jnp.where(good, 0.0, z), vectors, absorbed, floats=False)
            return jnp.where(good[:, None], values, logs)

        return jax.lax.cond(largest(~good), mended, lambda: values)

    if chain.phases <= 2:
        values = (one_phase, two_phases)[chain.phases - 1](chain, z, vectors, absorbed)
    elif is_small and z.size * shape[-1] <= _FEW:
        values = squaring(chain, z, vectors, absorbed)
    elif z.size < CELLS or chain.quick:
        values = by_ladder(z)
    else:
        values = patch(by_ladder, z, *table(chain, z, vectors, absorbed), _CHUNK)
    at_infinity = jnp.array([-jnp.inf] * vectors.shape[1] + [0.0] * absorbed)
    unusable = jnp.where(scaled[:, None] == jnp.inf, at_infinity, jnp.nan)
    return jnp.where(usable[:, None], values, unusable).reshape(shape)


def log_density(chain: Chain, z: Array) -> Array:
    """The log density of the time to absorption."""
    return log_readout(chain, z, chain.exits[:, None])[..., 0]


def log_survival(chain: Chain, z: Array) -> Array:
    """The log survival, with a rounding error that does not shrink as it nears 0."""
    return log_readout(chain, z, jnp.ones((chain.phases, 1)))[..., 0]


def log_tails(chain: Chain, z: Array) -> tuple[Array, Array]:
    """The log CDF and log survival of the time to absorption, each accurate in its own tail.

    The larger is taken from the smaller, to keep every digit.
    """
    values = log_readout(chain, z, jnp.ones((chain.phases, 1)), absorbed=True)
    log_sf = values[..., 0]
    log_cdf = values[..., 1]
    early = log_cdf < LOG_HALF
    # This is 0, but it gives the derivatives in α of two tails that sum to Σα, and not to 1.
    free = chain.alpha.sum(-1) - jax.lax.stop_gradient(chain.alpha.sum(-1))
    larger = jnp.log1p(free - jnp.exp(jnp.where(early, log_cdf, log_sf)))
    return jnp.where(early, log_cdf, larger), jnp.where(early, larger, log_sf)
