"""The scale of a claim depends on the sum insured. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"tail_index": 2.0, "elasticity": 0.6}


def model(log_sum_insured, losses):
    index = numpyro.sample("tail_index", dist.LogNormal(np.log(2), 0.75))
    intercept = numpyro.sample("intercept", dist.Normal(0.0, 2.0))
    elasticity = numpyro.sample("elasticity", dist.Normal(0.0, 1.0))
    scale = jnp.exp(intercept + elasticity * log_sum_insured)
    with numpyro.plate("claim", len(losses)):  # an array of scales makes a batch of laws
        numpyro.sample("loss", phjax.distributions.Lomax(index, scale).to_numpyro(), obs=losses)


def data():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    return x, np.exp(0.6 * x) * rng.pareto(2.0, 1000)


if __name__ == "__main__":
    sample(model, *data())
