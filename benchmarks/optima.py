"""Does the search find the best optimum? Run as `python -m benchmarks.optima [STUDY]`.

listed    each fitter against the best fits known, for three seeds. It needs ../shared.
unlisted  the default search against many random starts, on simulated mixtures
pure      the same for `jit(vmap(...))` of simulating and then searching 200 data sets
"""

import itertools
import json
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import phjax
from benchmarks.timing import simulated
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import climb
from phjax.models.matrix import structures
from phjax.runtime.threads import in_parallel

SHARED = Path(__file__).resolve().parents[2] / "shared"


def problem(known):
    claims = phjax.read_claims(
        SHARED / "data" / known["file"], known["column"], censored=known["censored"]
    )
    claims = claims[claims.losses > (known["only_above"] or 0)]
    return claims, phjax.Model(known["family"], known["phases"], fixed=known["fixed"])


def listed():
    print("Least gain over the best known log-likelihood: auto, EM, gradient; seconds for auto")
    for known in json.loads((SHARED / "reference/best_fits.json").read_text()):
        claims, model = problem(known)
        fits = [
            [phjax.fit(claims, model, m, seed) for seed in range(3)]
            for m in ("auto", "em", "gradient")
        ]
        gains = (min(fit.log_likelihood for fit in own) - known["log_likelihood"] for own in fits)
        print(
            f"{known['file']:21}{model.name:31}",
            *(f"{x:8.3f}" for x in gains),
            f"{fits[0][-1].seconds:6.2f}",
            flush=True,
        )


def best_of_random_starts(solution, rng, count=100):
    model, summary, p = solution.model, solution.summary, solution.model.phases
    clocks, points = [entries["clock"] for entries, _ in model._clock_starts(summary)], []
    for _ in range(count):
        clock = rng.choice(clocks)
        moved = clock + 0.7 * rng.normal(size=3) * (model.clocks.block(clock, {}).labels >= 0)
        times = model._times({"clock": moved}, summary)
        chain = structures.random_series(p, times, rng)
        points += model.positions([model._start(chain, {"clock": moved})], summary)
    found = in_parallel(lambda x: climb(QuasiNewton(), x, solution.blocks, 300, 1e-6), points)
    return solution.log_likelihood(max(found, key=lambda one: one.value).point)


def unlisted():
    gains = {p: [] for p in (2, 3, 4, 5)}
    for seed, family, p in itertools.product(
        range(20), ("pareto", "loglogistic", "weibull"), gains
    ):
        rng = np.random.default_rng([3, seed])
        fit = phjax.fit(simulated(rng), phjax.Model(family, p))
        gains[p].append(fit.log_likelihood - best_of_random_starts(fit._solution, rng))
    for p, own in gains.items():
        own = np.array(own)
        print(
            f"{p} phases, {own.size} fits: {np.sum(own > 0.05)} beat the random starts; "
            f"{np.sum(own < -0.05)} lose by 0.05, {np.sum(own < -0.5)} by 0.5;",
            f"worst {own.min():.2f}",
        )


def drawn(key, size=384):
    """Claims from a lognormal law and a Lomax one, of random shapes, scales and shares."""
    shapes, picks, normal, uniform = jax.random.split(key, 4)
    sigma, index, gap, share = jax.random.uniform(
        shapes, (4,), minval=np.array([0.4, 1.2, -2, 0.1]), maxval=np.array([1.5, 3, 2, 0.9])
    )
    lognormal = jnp.exp(gap + sigma * jax.random.normal(normal, (size,)))
    lomax = jnp.expm1(jax.random.exponential(uniform, (size,)) / index)
    return jnp.where(jax.random.uniform(picks, (size,)) < share, lognormal, lomax)


def pure(sets=200):
    for phases in (2, 3):
        model = phjax.Model("pareto", phases)

        def one(key, model=model):
            losses = drawn(key)
            return losses, phjax.fitters.search(phjax.prepare(losses, model), key)

        keys = jax.random.split(jax.random.key(phases), sets)
        began = time.process_time()
        program = jax.jit(jax.vmap(one)).lower(keys).compile()
        compiled = time.process_time()
        losses, best = jax.device_get(program(keys))
        ran = time.process_time()
        fits = phjax.fit_many(losses, model)
        rng = np.random.default_rng(0)
        gains = best.log_likelihood - [best_of_random_starts(fit._solution, rng) for fit in fits]
        gaps = best.log_likelihood - [fit.log_likelihood for fit in fits]
        print(
            f"{phases} phases: {np.mean(gains > -0.05):.1%} within 0.05 of 100 random starts",
            f"(target 98%), worst {gains.min():.2f}; {np.mean(gaps > -0.05):.1%} of fit;",
            f"{best.converged.mean():.1%} converged; {compiled - began:.0f} CPU s to compile,",
            f"{(ran - compiled) / sets:.2f} for each set",
            flush=True,
        )


if __name__ == "__main__":
    for job in (listed, unlisted, pure):
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
