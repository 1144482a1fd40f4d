"""Quick posteriors: a normal law from Laplace's method or SVI, corrected by importance sampling."""

import jax
import numpy as np

from phjax._runtime import progress
from phjax.inference.health import Health, pareto_k, truncated_weights
from phjax.inference.target import Mode, Target, log_density

_SVI_STEPS = 2000


def variational(target: Target, mode: Mode, seed: int) -> Mode:
    """The normal law nearest the posterior, by NumPyro's SVI from Laplace's."""
    import numpyro
    import optax
    from numpyro.distributions import ImproperUniform, constraints
    from numpyro.infer import SVI, Trace_ELBO, autoguide, init_to_value

    progress("Fitting a normal law to the posterior")
    density, size = target.density, mode.root.shape[1]

    def model() -> None:
        z = numpyro.sample("z", ImproperUniform(constraints.real_vector, (), (size,)))
        numpyro.factor("posterior", log_density(density, mode.centre + mode.root @ z))

    start = init_to_value(values={"z": np.zeros(size)})
    guide = autoguide.AutoMultivariateNormal(model, init_loc_fn=start, init_scale=0.7)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.03, _SVI_STEPS, 0.01))
    svi = SVI(model, guide, optax.chain(optax.clip(10.0), optimiser), Trace_ELBO())
    found = svi.run(jax.random.key(seed), _SVI_STEPS, progress_bar=False, stable_update=True)
    normal = guide.get_posterior(found.params)
    centre, root = np.asarray(normal.loc), np.asarray(normal.scale_tril)
    return Mode(mode.centre + mode.root @ centre, mode.root @ root, mode.log_mass)


def resampled(
    target: Target, mode: Mode, shape: tuple[int, int], seed: int
) -> tuple[np.ndarray, Health]:
    """Draws of u from the normal law, resampled by their importance weights."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(max(shape[0] * shape[1], 2000), mode.root.shape[1]))
    u = mode.centre + z @ mode.root.T
    log_weights = np.array([target(one)[0] for one in u]) + 0.5 * (z**2).sum(1)
    weights = truncated_weights(np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf))
    health = Health(ess=float(1 / (weights @ weights)), pareto_k=pareto_k(log_weights))
    return u[rng.choice(len(u), shape, p=weights)], health
