"""Runs a model of the gallery. Copy this beside any model that you take."""

import jax
from numpyro.infer import MCMC, NUTS, init_to_median


def sample(model, *data, draws=1000, chains=2):
    """NUTS: prints its summary, and returns the draws."""
    kernel = NUTS(model, dense_mass=True, target_accept_prob=0.9, init_strategy=init_to_median)
    options = {"num_chains": chains, "chain_method": "sequential", "progress_bar": False}
    mcmc = MCMC(kernel, num_warmup=draws // 2, num_samples=draws, **options)
    mcmc.run(jax.random.key(0), *data)
    mcmc.print_summary(exclude_deterministic=False)
    return mcmc.get_samples()
