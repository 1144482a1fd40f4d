"""A hierarchical model of the liability claims under plain NUTS, as a whole process.

Each of four bands of policy limits has its own tail index and scale. The baseline is a Lomax law by
hand, and the others are 2-phase matrix-Pareto laws: by hand, by `observe` on each claim,
and on compressed claims. Run as `python -m benchmarks.own_sampler`. It needs ../shared/data.
"""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS

FILE = Path(__file__).resolve().parents[2] / "shared/data/liability_limits.csv"


def by_band(name, centre):
    middle = numpyro.sample(f"{name}_centre", dist.Normal(np.log(centre), 1.0))
    spread = numpyro.sample(f"{name}_spread", dist.HalfNormal(0.4))
    with numpyro.plate("band", 4):
        offsets = numpyro.sample(f"{name}_offset", dist.Normal())
        return numpyro.deterministic(name, jnp.exp(middle + spread * offsets))


def two_phases():
    """The chance of starting in the fast phase, and its rate over the tail index."""
    first = numpyro.sample("first", dist.Uniform())
    return first, jnp.exp(numpyro.sample("gap", dist.HalfNormal(1.5)))


def lomax(y, censored, band):
    def model():
        index, scale = by_band("index", 2.0)[band], by_band("scale", 2e4)[band]
        log_hazard = jnp.where(censored, 0.0, jnp.log(index / (scale + y)))
        numpyro.factor("claims", jnp.sum(log_hazard - index * jnp.log1p(y / scale)))

    return model


def by_hand(y, censored, band):
    def model():
        index, scale = by_band("index", 2.0)[band], by_band("scale", 2e4)[band]
        first, ratio = two_phases()
        z = index * jnp.log1p(y / scale)
        early = first * jnp.exp(-ratio * z)
        late = (ratio * (first * jnp.exp(-z) - early)) / (ratio - 1) + (1 - first) * jnp.exp(-z)
        chances = jnp.where(censored, early + late, late * index / (scale + y))
        numpyro.factor("claims", jnp.log(chances).sum())

    return model


def with_phjax(y, censored, band, compress):
    import phjax

    claims = phjax.Claims(y, censored=censored)
    nodes = phjax.compress(claims, 32, by=band) if compress else None

    def model():
        index, scale = by_band("index", 2.0), by_band("scale", 2e4)
        first, ratio = two_phases()
        T = index[:, None, None] * jnp.array([[-ratio, ratio], [0.0, -1.0]])
        laws = phjax.MatrixPareto(jnp.array([first, 1 - first]), T, scale=scale)
        if nodes is None:
            phjax.observe("claims", laws[band], claims)
        else:
            numpyro.factor("claims", phjax.log_likelihood(laws, nodes))

    return model


MODELS = {
    "lomax": lomax,
    "by_hand": by_hand,
    "observe": lambda *data: with_phjax(*data, False),
    "compressed": lambda *data: with_phjax(*data, True),
}


def sample(name):
    numpyro.enable_x64()
    y, _, limit, censored = np.genfromtxt(FILE, delimiter=",", skip_header=1).T
    band = np.digitize(np.nan_to_num(limit, nan=np.inf), [3e5, 5e5, 1e6], right=True)
    kernel = NUTS(MODELS[name](y, censored == 1, band))
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.key(0), extra_fields=["num_steps"])
    steps = float(np.mean(mcmc.get_extra_fields()["num_steps"]))
    indices = np.median(mcmc.get_samples()["index"], 0).round(2)
    return f"{name}: {steps:.0f} steps a draw, tail indices {indices}"


def main():
    from benchmarks.processes import process
    from benchmarks.timing import verdict

    times = {name: process("-m", "benchmarks.own_sampler", name)[2] for name in MODELS}
    for name in list(MODELS)[1:]:
        label = f"{name}, {times[name]:.1f} CPU s over the Lomax's {times['lomax']:.1f}"
        verdict(label, times[name] / times["lomax"], 2, at_most=True)


if __name__ == "__main__":
    print(sample(sys.argv[1])) if sys.argv[1:] else main()
