"""Covariates that choose a phase or a component, as the fitters see them.

"beta" has a row of coefficients for each choice but the first. "tally" is a block of fixed zeros
that multiply each claim's probabilities as exp(tally), so that its gradient counts the choices.
"""

import jax
import jax.numpy as jnp
from jax import Array

from phjax.model.space import Entries


def gates(entries: Entries, name: str, x: Array) -> Array:
    """Each claim's probabilities, from the block of the reference risk's logits."""
    rows = jnp.pad(entries["beta"].reshape(-1, x.shape[-1]), [(1, 0), (0, 0)])
    logits = entries[name][:, None] + rows @ x.T
    return (jax.nn.softmax(logits, 0) * jnp.exp(entries["tally"])[:, None]).T


def expected_choices(reference: Array, slope: Array, gradient: Entries, n: Array) -> Array:
    """How many of n claims make each choice, before their amounts are seen.

    `slope` is the gradient in the logits. Claims that truncation hid count as the reference risk.
    """
    if "tally" not in gradient:
        return n * reference
    chosen = gradient["tally"] + (n - gradient["tally"].sum()) * reference
    return jnp.maximum(chosen - slope, 0.0)
