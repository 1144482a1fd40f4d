"""Quick posteriors: a normal law from Laplace's method or SVI, corrected by importance sampling."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax.inference.sample.diagnostics import SamplerDiagnostics, pareto_k, truncated_weights
from phjax.inference.sample.target import LogDensity, Mode, Sampled, Target
from phjax.runtime.devices import is_batched, on_cpu
from phjax.runtime.mapping import in_batches
from phjax.runtime.programs import cached_jit
from phjax.runtime.threads import progress

_SVI_STEPS = 2000
_PROPOSALS = 2000
_BATCH = 50  # draws whose densities are found in one call, on a CPU; more fall out of its cache
_NARROW = 4096  # the width of a density up to which a GPU holds all the proposals at once


def variational(target: Sampled, mode: Mode, seed: int) -> Mode:
    """The normal law nearest the posterior, by NumPyro's SVI from Laplace's."""
    import numpyro
    import optax
    from numpyro.distributions import ImproperUniform, constraints
    from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value

    progress("Fitting a normal law to the posterior")
    density = target.density
    size = mode.root.shape[1]

    def model() -> None:
        z = numpyro.sample("z", ImproperUniform(constraints.real_vector, (), (size,)))
        numpyro.factor("posterior", density.log_density(jnp.dot(mode.root, z) + mode.centre))

    start = init_to_value(values={"z": np.zeros(size)})
    guide = autoguide.AutoMultivariateNormal(model, init_loc_fn=start, init_scale=0.7)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, _SVI_STEPS, 0.01))
    svi = SVI(model, guide, optax.chain(optax.clip(10.0), optimiser), Trace_ELBO())
    trained = svi.run(jax.random.key(seed), _SVI_STEPS, progress_bar=False, stable_update=True)
    normal = guide.get_posterior(trained.params)
    centre = np.asarray(normal.loc)
    root = np.asarray(normal.scale_tril)
    return Mode(mode.centre + mode.root @ centre, mode.root @ root, mode.log_mass)


@cached_jit
def _log_densities(density: LogDensity, u: Array) -> Array:
    return jax.vmap(density.log_density)(u)


def _symmetric(root: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The one symmetric root of the same covariance.

    Rounding can flip an eigenvector, so that draws would turn on the unit and the rows' order.
    """
    vectors, lengths, _ = np.linalg.svd(root, full_matrices=False)
    return (vectors * lengths) @ vectors[free].T


def resampled(
    target: Sampled,
    mode: Mode,
    method: str,
    shape: tuple[int, int],
    seed: int,
    fewest: bool = False,
) -> tuple[np.ndarray, SamplerDiagnostics]:
    """Draws of u from the normal law of "laplace" or "svi", resampled by their importance weights.

    They are picked from as many proposals as draws, or with `fewest` from just enough to judge.
    """
    mode = variational(target, mode, seed) if method == "svi" else mode
    count = _PROPOSALS if fewest else max(shape[0] * shape[1], _PROPOSALS)
    rng = np.random.default_rng(seed)
    size = _PROPOSALS if not on_cpu() and target.density.width <= _NARROW else _BATCH
    z = rng.normal(size=(-(-count // size) * size, mode.root.shape[1]))
    u = mode.centre + z @ _symmetric(mode.root, target.free).T
    if isinstance(target, Target) and not is_batched():
        values = target.log_densities(u)
    else:
        program = functools.partial(_log_densities, jax.device_put(target.density))
        values = in_batches(program, size, u)
    log_weights = values + 0.5 * (z**2).sum(1)
    log_weights[np.isnan(log_weights)] = -np.inf
    weights = truncated_weights(log_weights)
    health = SamplerDiagnostics(ess=float(1 / (weights @ weights)), pareto_k=pareto_k(log_weights))
    # Evenly spaced picks add less noise than independent ones.
    levels = (rng.permutation(shape[0] * shape[1]) + rng.random()) / (shape[0] * shape[1])
    return u[np.searchsorted(np.cumsum(weights)[:-1], levels).reshape(shape)], health
