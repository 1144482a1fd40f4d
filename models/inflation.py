"""Claims inflation, seen through a reporting threshold that stays put. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

from phjax.distributions import Burr, Scaled

TRUTH = {"inflation": 0.06}


def model(years, claims):
    index = numpyro.sample("tail_index", dist.LogNormal(np.log(2), 0.75))
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 0.7))
    scale = numpyro.sample("scale", dist.LogNormal(0.0, 1.0))
    inflation = numpyro.sample("inflation", dist.Normal(0.03, 0.05))
    laws = Scaled(Burr(index / shape, shape, scale), (1 + inflation) ** years)
    phjax.observe("claims", laws, claims)  # one law for each claim


def data():
    rng = np.random.default_rng(0)
    years = rng.integers(12, size=1000)
    losses = 1.06**years * rng.pareto(1.0, 1000) ** (1 / 2.5)
    return years[losses >= 0.4], phjax.Claims(losses[losses >= 0.4], truncated_below=0.4)


if __name__ == "__main__":
    sample(model, *data())
