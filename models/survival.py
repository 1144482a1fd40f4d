"""Lifetimes with delayed entry, censoring and covariates. The lives are simulated.

A life passes from healthy to frail to dead, at rates that grow with age: a matrix-Gompertz law.
Covariates multiply both rates. Times are in years past the age of 60.
"""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

EFFECTS, AGEING, ONSET, DECLINE = np.array([0.6, 0.3]), 0.08, 0.015, 0.06
CLOCK_AT_85 = np.expm1(25 * AGEING) / AGEING
SURVIVAL = (DECLINE * np.exp(-ONSET * CLOCK_AT_85) - ONSET * np.exp(-DECLINE * CLOCK_AT_85)) / (
    DECLINE - ONSET
)
TRUTH = {"effects": EFFECTS, "ageing": AGEING, "survival_to_85": SURVIVAL}


def model(x, lives):
    effects = numpyro.sample("effects", dist.Normal(0.0, 1.0).expand([x.shape[1]]).to_event(1))
    ageing = numpyro.sample("ageing", dist.LogNormal(np.log(0.1), 0.5))
    onset = numpyro.sample("onset", dist.LogNormal(np.log(0.02), 1.0))
    # Lifetimes alone cannot tell the two rates apart, so the second is taken to be the faster.
    decline = onset * (1 + numpyro.sample("gap", dist.LogNormal(1.0, 1.0)))
    T = jnp.array([[-onset, onset], [0.0, -decline]])

    def law(factor):
        return phjax.MatrixGompertz([1.0, 0.0], factor[..., None, None] * T, rate=ageing)

    phjax.observe("lives", law(jnp.exp(x @ effects)), lives)  # one law for each life
    numpyro.deterministic("survival_to_85", law(jnp.ones(())).sf(25.0))  # with covariates of 0


def data():
    """People join between 60 and 85, if they are still alive, and are followed for 15 years."""
    rng, n = np.random.default_rng(0), 1200
    x = np.column_stack([rng.random(n) < 0.3, rng.normal(size=n)])  # smoking, and blood pressure
    clock = (rng.exponential(1 / ONSET, n) + rng.exponential(1 / DECLINE, n)) / np.exp(x @ EFFECTS)
    death, entry = np.log1p(AGEING * clock) / AGEING, rng.uniform(0, 25, n)
    x, death, entry = (column[death > entry] for column in (x, death, entry))
    end = entry + 15
    return x, phjax.Claims(np.minimum(death, end), censored=death > end, truncated_below=entry)


if __name__ == "__main__":
    sample(model, *data())
