"""A layer's cost when a claim has expenses beside its loss."""

from typing import Literal, Protocol

import jax.numpy as jnp
from jax import Array

from phjax._checks import checked_choice
from phjax._errors import InputError
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.law import computed
from phjax.distributions.joint.shared_start import JointPH
from phjax.distributions.joint.tables import shared_expense
from phjax.risk.layer import checked_layer
from phjax.risk.measures import layer_cost


class JointFit(Protocol):
    """A fit of a `JointModel`."""

    @property
    def distribution(self) -> JointPH: ...


def layer_cost_with_expenses(
    joint: JointPH | JointFit,
    attachment: Numbers,
    limit: Numbers,
    expenses: Literal["included", "pro-rata"] = "included",
) -> Array:
    """The cost per claim of `limit` xs `attachment`, for claims with expenses beside their loss.

    Args:
        joint: A joint law or its fit. The first margin is the loss, and the others are expenses.
        attachment: The loss at which the layer starts to pay, in the claims' unit.
        limit: The most that is paid on one claim, in the claims' unit; it may be inf.
        expenses: "included": the layer applies to the sum of loss and expenses. "pro-rata": it
            applies to the loss, and pays on top the same share of the expenses as of the loss.

    Returns:
        The expected payment, in the claims' unit, to about 0.1%.
    """
    law = getattr(joint, "distribution", joint)
    if not isinstance(law, JointPH):
        raise InputError(
            f"A {type(joint).__name__} is not a joint law. Give a fit of a JointModel; for a "
            "posterior, call this inside its `map`."
        )
    if checked_choice("expenses", expenses, ("included", "pro-rata")) == "included":
        return layer_cost(law.total(), attachment, limit)
    cost = layer_cost(law.marginal(0), attachment, limit)
    return cost + computed(shared_expenses, law, *checked_layer(attachment, limit))


def shared_expenses(law: JointPH, attachment: Array, limit: Array) -> Array:
    """What a layer pays of the expenses, pro rata."""

    def one(attachment: Array, limit: Array) -> Array:
        others = range(1, len(law.chains))
        return jnp.stack([shared_expense(law, (0, j), attachment, limit) for j in others]).sum()

    return jnp.vectorize(one)(attachment, limit)
