"""The scale of a matrix-Pareto law depends on the sum insured. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"severity.tail_index": 2.0, "elasticity": 0.6}
SEVERITY = phjax.Model("pareto", 2, regression="scale")


def model(claims):
    elasticity = numpyro.sample("elasticity", dist.Normal(0.5, 0.5))
    laws = SEVERITY.sample_law("severity", claims, coefficients=elasticity[None])
    phjax.observe("claims", laws, claims)  # one law for each claim


def data():
    rng, n = np.random.default_rng(0), 400
    x, times = rng.normal(size=n), rng.exponential(1 / 2, n) + rng.exponential(1 / 8, n)
    return (phjax.Claims(np.exp(0.6 * x) * np.expm1(times), covariates={"log_sum_insured": x}),)


if __name__ == "__main__":
    sample(model, *data())
