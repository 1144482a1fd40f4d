"""Counts and sizes together, when only claims above a deductible are seen. All is simulated."""

import phjax  # isort: skip  (turns on float64)
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

from phjax.distributions import Lomax

TRUTH = {"ground_up_rate": 120.0, "claims_above_20": 120 / 21**2}


def model(deductibles, counts, claims):
    index = numpyro.sample("tail_index", dist.LogNormal(np.log(2), 0.75))
    law = Lomax(index, numpyro.sample("scale", dist.LogNormal(0.0, 1.5)))
    rate = numpyro.sample("ground_up_rate", dist.LogNormal(np.log(100), 1.5))
    with numpyro.plate("year", len(counts)):  # each year's deductible thins its count
        numpyro.sample("count", dist.Poisson(rate * law.sf(deductibles)), obs=counts)
    phjax.observe("claims", law, claims)
    numpyro.deterministic("claims_above_20", rate * law.sf(20.0))


def data():
    rng, deductibles = np.random.default_rng(0), np.linspace(0.1, 0.6, 10)
    years = np.repeat(np.arange(10), rng.poisson(120, 10))
    losses = rng.pareto(2.0, years.size)
    seen = losses >= deductibles[years]
    claims = phjax.Claims(losses[seen], truncated_below=deductibles[years[seen]])
    return deductibles, np.bincount(years[seen]), claims


if __name__ == "__main__":
    sample(model, *data())
