"""Matrix-Pareto laws, with tail indices partly pooled across lines. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"tail_index": np.array([1.3, 1.6, 1.8, 2.0, 2.4])}
SEVERITY = phjax.Model("pareto", 2)


def model(lines, claims):
    centre = numpyro.sample("centre", dist.Normal(np.log(2), 0.75))
    spread = numpyro.sample("spread", dist.HalfNormal(0.4))
    with numpyro.plate("line", lines.max() + 1):
        offsets = numpyro.sample("offset", dist.Normal())
        index = numpyro.deterministic("tail_index", jnp.exp(centre + spread * offsets))
    # Outside the plate, the other parameters are shared. Inside it, each line would get its own.
    laws = SEVERITY.sample_law("severity", claims, tail_index=index)
    phjax.observe("claims", laws[lines], claims)  # each claim gets the law of its line


def data():
    """The small lines borrow from the large."""
    rng, lines = np.random.default_rng(0), np.repeat(np.arange(5), [600, 15, 80, 10, 200])
    times = rng.exponential(size=lines.size) + rng.exponential(0.2, lines.size)
    claims = phjax.Claims(1000 * np.expm1(times / TRUTH["tail_index"][lines]))
    return lines, claims


if __name__ == "__main__":
    sample(model, *data())
