"""Covariates that choose a phase or a component, as the fitters see them.

"beta" has a row of coefficients for each choice but the first. "tally" is a block of fixed zeros
that multiply each claim's probabilities as exp(tally), so that its gradient counts the choices.
A builder finds each claim's probabilities among its entries, as "chosen".
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._notice import Notice
from phjax.models.core.space import Entries, ParameterBlock, free_block

BOUND = 20.0  # on a standardised coefficient
_SHARP = 10.0  # and one this large parts the risks all but completely


def gate_blocks(size: int, rows: np.ndarray) -> dict[str, ParameterBlock]:
    """The blocks for coefficients with a row for every choice, and room for `size` choices."""
    beta = np.pad(rows[1:] - rows[0], [(0, size - len(rows)), (0, 0)]).ravel()
    return {
        "beta": free_block(beta, (-BOUND, BOUND), np.arange(beta.size) < rows[1:].size),
        "tally": free_block(np.zeros(size), (0.0, 0.0), False),
    }


def gate_remarks(entries: Entries) -> list[Notice]:
    """A warning if the gates have become a switch."""
    if np.abs(entries["beta"]).max() < _SHARP:
        return []
    text = (
        "The covariates part some risks completely from others, so their coefficients are vast and "
        "have no standard errors worth the name. The fitted laws stand. A posterior tames them."
    )
    return [Notice("separation", text)]


def gates(entries: Entries, x: Array) -> Array:
    """Each claim's probabilities, from the block of the reference risk's logits."""
    rows = jnp.pad(entries["beta"].reshape(-1, x.shape[-1]), [(1, 0), (0, 0)])
    logits = entries["alpha" if "alpha" in entries else "weights"][:, None] + rows @ x.T
    return (jax.nn.softmax(logits, 0) * jnp.exp(entries["tally"])[:, None]).T


def expected_choices(reference: Array, slope: Array, gradient: Entries, n: Array) -> Array:
    """How many of n claims make each choice, before their amounts are seen.

    `slope` is the gradient in the logits. Claims that truncation hid count as the reference risk.
    """
    if "tally" not in gradient:
        return n * reference
    chosen = gradient["tally"] + (n - gradient["tally"].sum()) * reference
    return jnp.maximum(chosen - slope, 0.0)
