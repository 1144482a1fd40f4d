"""The likelihood, an EM step and a leapfrog step, against `vmap(expm)` and each other.

Run as `python -m benchmarks.kernel`. It needs ../shared/data.
"""

import os

import phjax  # isort: skip  (turns on float64)
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import losses, seconds, verdict
from phjax.inference.sample.nuts import STATISTICS, Sampler
from phjax.inference.sample.target import Target
from phjax.models.core.space import Position
from phjax.models.matrix import structures


def dense(p):
    """A chain with every move, and rates from 1 to 12."""
    shares = np.random.default_rng(0).random((p, p + 1)) * (1 - np.eye(p, p + 1))
    return structures.Rates(
        np.full(p, 1 / p), shares / shares.sum(1)[:, None] * np.linspace(1, 12, p)[:, None]
    )


def naive(alpha, T, exits, z):
    return jnp.log(jax.vmap(lambda z: alpha @ jax.scipy.linalg.expm(T * z) @ exits)(z)).sum()


def matrices(chain):
    return chain.alpha, chain.moves[:, :-1] - np.diag(chain.totals), chain.moves[:, -1]


def exact_likelihood(p, target):
    alpha, T, _ = matrices(dense(p))
    z = np.random.default_rng(1).exponential(0.8, 100_000)
    ours = jax.jit(
        jax.value_and_grad(lambda a, T, z: phjax.log_likelihood(phjax.PhaseType(a, T), z), (0, 1))
    )
    theirs = jax.jit(jax.value_and_grad(lambda a, T, z: naive(a, T, -T.sum(1), z), (0, 1)))
    first = [seconds(lambda f=f: f(alpha, T, z)) for f in (ours, theirs)]
    fast, slow = seconds(lambda: ours(alpha, T, z), 30), seconds(lambda: theirs(alpha, T, z), 2)
    np.testing.assert_allclose(ours(alpha, T, z)[1][1], theirs(alpha, T, z)[1][1], 1e-4)
    print(
        f"{1e3 * fast:.1f} ms against {slow:.1f} s; first calls {first[0]:.1f} s and "
        f"{first[1]:.1f} s"
    )
    verdict(f"Exact value and gradient, 100,000 points, {p} phases", slow / fast, target)


def em_step_seconds(z, p, steps=500):
    """The time of one step of `fitters.EM` on a general law, in `maximise`; and of compiling."""
    problem = phjax.prepare(z, phjax.Model("ph", p, "general"))
    theta = problem.unconstrain(phjax.PhaseType(*matrices(dense(p))[:2]))

    def run():
        return phjax.fitters.maximise(phjax.fitters.EM(), problem, theta, steps)

    first = seconds(run)
    return seconds(run, 5) / int(run().steps), first


def em_against_expm():
    y = losses("danish.csv")
    z = np.log(y[y > 1])
    alpha, T, exits = matrices(dense(5))

    @jax.jit
    def naive_step(alpha, T, exits):
        starts, times, ends = jax.grad(naive, (0, 1, 2))(alpha, T, exits, z)
        return (
            alpha * starts / z.size,
            T * times / times.diagonal()[:, None],
            exits * ends / times.diagonal(),
        )

    slow, (fast, first) = seconds(lambda: naive_step(alpha, T, exits), 10), em_step_seconds(z, 5)
    print(f"{1e3 * fast:.3f} ms against {1e3 * slow:.1f} ms; first call {first:.1f} s")
    verdict("EM step, Danish claims, 5 phases", slow / fast, 500)


def leapfrog(name, start):
    claims = phjax.Claims(losses(name), truncated_below=start)
    solution = phjax.fit(claims, phjax.Model("logph", 2))._solution
    target = Target(solution)
    sampler = Sampler(target, target.modes()[:1], 1, 0)
    sampler.advance(200, 0.8)
    found = []
    elapsed = seconds(lambda: found.append(sampler.advance(2000)[0]))
    steps = found[0][:, target.free.size + STATISTICS.index("n_steps")].sum()
    points = [
        Position(target.space, t) for t in target.thetas(found[0][::10, : target.free.size])[0]
    ]
    errors = [
        solution.at(p).value + solution.prepared.jacobian - solution.log_likelihood(p)
        for p in points
    ]
    print(
        f"{name}: {1e6 * elapsed / steps:.0f} µs a step; compression moves the log "
        f"posterior by {np.abs(errors).max():.1g} at most"
    )
    return elapsed / steps


if __name__ == "__main__":
    os.environ["PHJAX_NO_CACHE"] = "1"
    exact_likelihood(5, 300)
    exact_likelihood(10, 800)
    em_against_expm()
    ratio = leapfrog("soa_medical.csv", 25_000) / leapfrog("danish.csv", 1)
    verdict("Leapfrog step, medical over Danish claims", ratio, 2, at_most=True)
