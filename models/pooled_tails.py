"""Tail indices partly pooled across lines of business. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"tail_index": np.array([1.3, 1.6, 1.8, 2.0, 2.4])}


def model(lines, losses):
    centre = numpyro.sample("centre", dist.Normal(np.log(2), 0.75))
    spread = numpyro.sample("spread", dist.HalfNormal(0.5))
    with numpyro.plate("line", lines.max() + 1):
        offsets = numpyro.sample("offset", dist.Normal())
        index = numpyro.deterministic("tail_index", jnp.exp(centre + spread * offsets))
    with numpyro.plate("claim", len(losses)):
        numpyro.sample("loss", phjax.distributions.Pareto(index[lines]).to_numpyro(), obs=losses)


def data():
    """Losses as multiples of a large-claim threshold. The small lines borrow from the large."""
    lines = np.repeat(np.arange(5), [200, 15, 80, 10, 100])
    return lines, 1 + np.random.default_rng(0).pareto(TRUTH["tail_index"][lines])


if __name__ == "__main__":
    sample(model, *data())
