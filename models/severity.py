"""Basic severity: LogPH with two phases, on a compressed likelihood. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"tail_index": 1.5}


def model(claims):
    # Rates in rising order identify the phases, and the slowest is the tail index.
    slow = numpyro.sample("tail_index", dist.LogNormal(np.log(2), 0.75))
    fast = slow * jnp.exp(numpyro.sample("gap", dist.HalfNormal(2.0)))
    alpha = numpyro.sample("alpha", dist.Dirichlet(np.ones(2)))
    law = phjax.LogPH(alpha, jnp.array([[-slow, slow], [0.0, -fast]]))
    numpyro.factor("claims", phjax.log_likelihood(law, claims))


def data():
    """20,000 claims cost no more than 64."""
    rng, n = np.random.default_rng(0), 20_000
    logs = rng.exponential(1 / 1.5, n) * (rng.random(n) < 0.8) + rng.exponential(1 / 6, n)
    return (phjax.compress(phjax.Claims(np.exp(logs), truncated_below=1.0), nodes=64),)


if __name__ == "__main__":
    sample(model, *data())
