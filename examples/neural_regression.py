"""A neural network gives each claim its own matrix-Pareto law. The claims are simulated.

The network is Equinox's, and optax trains it on minibatches. Policy limits censor the large claims.
"""

import phjax  # isort: skip  (turns on float64)
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

CLAIMS, BATCH, STEPS = 20_000, 256, 2000


def law_of(index, scale, gap):
    """Two phases in a row. The slower one's rate is the tail index."""
    T = index * jnp.array([[-1.0, 1.0], [0.0, -1.0 - gap]])
    return phjax.MatrixPareto([1.0, 0.0], T, scale=scale)


class Severity(eqx.Module):
    """From one risk's features to the law of its claims."""

    network: eqx.nn.MLP
    log_gap: jax.Array

    def __init__(self, features, key):
        self.network = eqx.nn.MLP(features, 2, 16, 2, jax.nn.tanh, key=key)
        self.log_gap = jnp.zeros(())

    def __call__(self, x):
        index, scale = jnp.exp(self.network(x))
        return law_of(index, scale, jnp.exp(self.log_gap))


def truth(x):
    """Each risk's tail index and scale. Neither is log-linear in the features."""
    return 1.5 + x[..., 0] ** 2, np.exp(np.sin(2 * x[..., 1]) + x[..., 0] * x[..., 1] / 2)


def simulate(rng, n):
    x = rng.uniform(-1, 1, (n, 2))
    index, scale = truth(x)
    losses = scale * np.expm1((rng.exponential(size=n) + rng.exponential(1 / 4, n)) / index)
    limits = rng.choice([3.0, 10.0, 50.0], n)
    return x, phjax.Claims(np.minimum(losses, limits), censored=losses > limits)


def train(model, x, claims, rng):
    optimiser = optax.adam(optax.cosine_decay_schedule(0.02, STEPS))

    def loss(model, rows):
        laws = jax.vmap(model)(jnp.asarray(x)[rows])  # a batch, with one law for each claim
        return -phjax.log_likelihood(laws, claims[rows]) / BATCH

    @eqx.filter_jit
    def step(model, state, rows):
        updates, state = optimiser.update(eqx.filter_grad(loss)(model, rows), state)
        return eqx.apply_updates(model, updates), state

    state = optimiser.init(eqx.filter(model, eqx.is_array))
    for rows in rng.integers(len(claims), size=(STEPS, BATCH)):
        model, state = step(model, state, rows)
    return model


rng = np.random.default_rng(0)
x, claims = simulate(rng, CLAIMS)
model = train(Severity(2, jax.random.key(0)), x, claims, rng)
print(f"Trained on {claims.n:,} claims, of which {claims.censored.mean():.0%} reached their limit.")

x_new, new = simulate(rng, 5000)
fitted = jax.vmap(model)(x_new)
true = jax.vmap(law_of, (0, 0, None))(*truth(x_new), 3.0)
scores = [float(phjax.log_likelihood(laws, new)) / new.n for laws in (fitted, true)]
print("Log-likelihood of a new claim: {:.3f} fitted, {:.3f} true".format(*scores))

print("\n     features   P(loss > 5): fitted    true")
chances = fitted[:8].sf(5.0)
for features, chance, true_chance in zip(x_new[:8], chances, true[:8].sf(5.0), strict=True):
    print(f"{features[0]:6.2f} {features[1]:6.2f} {chance:21.3f} {true_chance:7.3f}")
