"""Matrix-Pareto laws, with tail indices partly pooled across lines. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from running import sample

TRUTH = {"tail_index": np.array([1.3, 1.6, 1.8, 2.0, 2.4])}
SEVERITY = phjax.Model("pareto", 2)


def model(claims, lines):
    centre = numpyro.sample("centre", dist.Normal(np.log(2), 0.75))
    spread = numpyro.sample("spread", dist.HalfNormal(0.4))
    with numpyro.plate("line", len(lines.groups)):
        offsets = numpyro.sample("offset", dist.Normal())
        index = numpyro.deterministic("tail_index", jnp.exp(centre + spread * offsets))
    # Outside the plate, the other parameters are shared. Inside it, each line would get its own.
    laws = SEVERITY.sample_law("severity", claims, tail_index=index)
    numpyro.factor("claims", phjax.log_likelihood(laws, lines))


def data():
    """The small lines borrow from the large."""
    rng, labels = np.random.default_rng(0), np.repeat(np.arange(5), [2000, 15, 80, 10, 300])
    times = rng.exponential(size=labels.size) + rng.exponential(0.2, labels.size)
    claims = phjax.Claims(1000 * np.expm1(times / TRUTH["tail_index"][labels]))
    return claims, phjax.compress(claims, nodes=48, by=labels)


if __name__ == "__main__":
    sample(model, *data())
