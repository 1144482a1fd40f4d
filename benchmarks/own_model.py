"""What a matrix-Pareto law costs under a user's own `jit`, beside a closed form and `vmap(expm)`.

Run as `python -m benchmarks.own_model [PHASES ...] [LAWS ...] [VERB ...]`, to time only some cases.
All times are CPU time. Compiling includes tracing, and starts with JAX's caches empty.
"""

import sys
import time
from functools import partial

import phjax  # isort: skip  (turns on float64)
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import verdict

CLAIMS = 2000
PHASES = 1, 2, 3, 5, 10
RNG = np.random.default_rng(0)
X = RNG.normal(size=CLAIMS)
GROUP = RNG.integers(4, size=CLAIMS)
Y = 1000 * np.exp(0.3 * X) * RNG.pareto(1.8, CLAIMS)
# The effects on the log tail index and on the log scale, from two rows of four coefficients.
LAWS = {
    "one": lambda b: (b[0, 0], b[1, 0]),
    "group": lambda b: (b[0, GROUP], b[1, GROUP]),
    "scale": lambda b: (b[0, 0], b[1, 0] + b[1, 1] * X),
    "claim": lambda b: (b[0, 0] + b[0, 1] * X, b[1, 0] + b[1, 1] * X),
}
TARGETS = {2: (5, 4), 5: (200, None)}  # of a gradient and of compiling, over the closed form's


def start(p):
    effects = np.array([[0.5, 0.1, 0.3, 0.4], [7.0, 0.3, 6.5, 7.2]])
    return {"logits": np.linspace(0, 1, p), "gaps": np.full(p - 1, -0.7), "effects": effects}


def parts(theta, laws):
    """α, a Coxian chain's rates from the fastest down to the tail index, and the scale."""
    index, scale = laws(theta["effects"])
    steps = jnp.append(jnp.cumsum(jnp.exp(theta["gaps"]))[::-1], 0.0)
    rates = jnp.exp(index)[..., None] * jnp.exp(steps)
    return jax.nn.softmax(theta["logits"]), rates, jnp.exp(scale)


def matrix(rates):
    p = rates.shape[-1]
    return rates[..., None] * (np.eye(p, k=1) - np.eye(p))


def closed_form(alpha, rates, scale):
    """Two phases by hand. It fails where the rates meet, and underflows in the far tail."""
    fast, slow = rates[..., 0], rates[..., 1]
    z = jnp.log1p(Y / scale)
    late = jnp.exp(-slow * z)
    both = fast / (fast - slow) * (late - jnp.exp(-fast * z))
    return jnp.log(slow * (alpha[0] * both + alpha[1] * late) / (scale + Y)).sum()


def by_expm(alpha, rates, scale):
    T = matrix(rates)
    moved = jax.vmap(jax.scipy.linalg.expm)(T * jnp.log1p(Y / scale)[:, None, None])
    return jnp.log(jnp.sum(alpha @ moved * -T.sum(-1), -1) / (scale + Y)).sum()


def log_likelihood(alpha, rates, scale):
    return phjax.log_likelihood(phjax.MatrixPareto(alpha, matrix(rates), scale=scale), Y)


def to_numpyro(alpha, rates, scale):
    return phjax.MatrixPareto(alpha, matrix(rates), scale=scale).to_numpyro().log_prob(Y).sum()


VERBS = {"log_likelihood": log_likelihood, "to_numpyro": to_numpyro, "expm": by_expm}


def compiled(verb, laws, p):
    """The value and gradient as a function of nothing, and the seconds that compiling took."""
    jax.clear_caches()
    theta = jax.device_put(start(p))
    began = time.process_time()
    function = jax.jit(jax.value_and_grad(lambda theta: verb(*parts(theta, laws))))
    program = function.lower(theta).compile()
    return partial(program, theta), time.process_time() - began


def call_seconds(function):
    """The least mean time of a call, over five bursts."""
    jax.block_until_ready(function())
    means = []
    for _ in range(5):
        began, calls = time.process_time(), 0
        while time.process_time() - began < 0.06:
            jax.block_until_ready(function())
            calls += 1
        means.append((time.process_time() - began) / calls)
    return min(means)


def chosen(options):
    return [x for x in options if str(x) in sys.argv] or list(options)


def main():
    for verb in (closed_form, to_numpyro, log_likelihood):  # so that no case pays for imports
        jax.eval_shape(lambda theta, verb=verb: verb(*parts(theta, LAWS["one"])), start(2))
    compiled(closed_form, LAWS["one"], 2)  # nor for starting the compiler
    for name in chosen(LAWS):
        baseline, base_compiling = compiled(closed_form, LAWS[name], 2)
        print(
            f"{name}: the closed form takes {1e6 * call_seconds(baseline):.0f} µs, and compiles "
            f"in {base_compiling:.2f} s"
        )
        for p in chosen(PHASES):
            results = [baseline()] if p == 2 else []
            for verb in chosen(VERBS):
                function, compiling = compiled(VERBS[verb], LAWS[name], p)
                elapsed = call_seconds(function)
                ratios = elapsed / call_seconds(baseline), compiling / base_compiling
                results.append(function())
                jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-7), results[0], function())
                print(
                    f"  {p:2} phases, {verb:14} {1e6 * elapsed:9,.0f} µs {ratios[0]:8,.1f}×   "
                    f"compiling {compiling:5.2f} s {ratios[1]:4.1f}×",
                    flush=True,
                )
                targets = TARGETS.get(p, ()) if name == "claim" and verb != "expm" else ()
                for label, ratio, target in zip(
                    ("gradient", "compiling"), ratios, targets, strict=False
                ):
                    if target:
                        verdict(f"     {label}", ratio, target, at_most=True)


if __name__ == "__main__":
    main()
