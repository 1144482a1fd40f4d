"""Each policy has its own deductible and limit. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

from phjax.distributions import Lomax

TRUTH = {"tail_index": 1.8, "scale": 4000.0}


def model(claims):
    index = numpyro.sample("tail_index", dist.LogNormal(np.log(2), 0.75))
    scale = numpyro.sample("scale", dist.LogNormal(np.log(5000), 2.0))
    phjax.observe("claims", Lomax(index, scale), claims)


def data():
    rng = np.random.default_rng(0)
    losses = 4000 * rng.pareto(1.8, 5000)
    deductibles, limits = rng.choice([250.0, 1000.0], 5000), rng.choice([2e4, 1e5], 5000)
    claims = phjax.Claims(np.minimum(losses, limits), censored=losses > limits)
    reported = losses >= deductibles
    return (claims[reported].replace(truncated_below=deductibles[reported]),)


if __name__ == "__main__":
    sample(model, *data())
