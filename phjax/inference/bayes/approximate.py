"""Quick posteriors: a normal law from Laplace's method or SVI, corrected by importance sampling."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._devices import on_cpu
from phjax._programs import Program
from phjax._runtime import progress
from phjax.inference.bayes.health import Health, pareto_k, truncated_weights
from phjax.inference.bayes.target import LogDensity, Mode, Sampled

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
    density, size = target.density, mode.root.shape[1]

    def model() -> None:
        z = numpyro.sample("z", ImproperUniform(constraints.real_vector, (), (size,)))
        numpyro.factor("posterior", density.log_density(jnp.dot(mode.root, z) + mode.centre))

    start = init_to_value(values={"z": np.zeros(size)})
    guide = autoguide.AutoMultivariateNormal(model, init_loc_fn=start, init_scale=0.7)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, _SVI_STEPS, 0.01))
    svi = SVI(model, guide, optax.chain(optax.clip(10.0), optimiser), Trace_ELBO())
    trained = svi.run(jax.random.key(seed), _SVI_STEPS, progress_bar=False, stable_update=True)
    normal = guide.get_posterior(trained.params)
    centre, root = np.asarray(normal.loc), np.asarray(normal.scale_tril)
    return Mode(mode.centre + mode.root @ centre, mode.root @ root, mode.log_mass)


@Program
def _log_densities(density: LogDensity, u: Array) -> Array:
    return jax.vmap(density.log_density)(u)


def resampled(
    target: Sampled,
    mode: Mode,
    method: str,
    shape: tuple[int, int],
    seed: int,
    fewest: bool = False,
) -> tuple[np.ndarray, Health]:
    """Draws of u from the normal law of "laplace" or "svi", resampled by their importance weights.

    They are picked from as many proposals as draws, or with `fewest` from just enough to judge.
    """
    mode = variational(target, mode, seed) if method == "svi" else mode
    count = _PROPOSALS if fewest else max(shape[0] * shape[1], _PROPOSALS)
    rng, density, values = np.random.default_rng(seed), jax.device_put(target.density), []
    size = _PROPOSALS if not on_cpu() and density.width <= _NARROW else _BATCH
    z = rng.normal(size=(-(-count // size) * size, mode.root.shape[1]))
    u = mode.centre + z @ mode.root.T
    for batch in u.reshape(-1, size, u.shape[1]):
        progress()
        values.append(np.asarray(_log_densities(density, batch)))
    log_weights = np.concatenate(values) + 0.5 * (z**2).sum(1)
    log_weights[np.isnan(log_weights)] = -np.inf
    weights = truncated_weights(log_weights)
    health = Health(ess=float(1 / (weights @ weights)), pareto_k=pareto_k(log_weights))
    # Evenly spaced picks add less noise than independent ones.
    levels = (rng.permutation(shape[0] * shape[1]) + rng.random()) / (shape[0] * shape[1])
    return u[np.searchsorted(np.cumsum(weights)[:-1], levels).reshape(shape)], health
