"""The tail index of a general IPH law whose rates overflow far out."""

import jax.numpy as jnp
import numpy as np
import pytest

from phjax import InputError
from phjax import distributions as d


def half_of_the_exits_return(y):
    return jnp.array([[-2, 1], [3, -3]]) * jnp.array([[jnp.exp(y)], [1 / (1 + y)]])


def passed_at_once(y):
    return jnp.array([[-1, 1], [0, -3]]) * jnp.array([[jnp.exp(y)], [1 / (1 + y)]])


@pytest.mark.parametrize(
    ("intensity", "index"),
    [
        (half_of_the_exits_return, 1.5),
        (passed_at_once, 3.0),
        (lambda y: -jnp.eye(2) * jnp.exp(y), np.inf),
        (lambda y: -jnp.eye(2) * 2 * jnp.exp(y) / (1 + jnp.exp(y)) / y, 2.0),
    ],
)
def test_the_index_is_that_of_the_slow_phases(intensity, index):
    assert d.GeneralIPH([1.0, 0.0], intensity).tail_index() == pytest.approx(index)


def test_a_hazard_past_the_known_survival_is_refused():
    law = d.GeneralIPH([1.0], lambda y: -jnp.eye(1) * 2 * y)
    assert law.hazard(20.0) == pytest.approx(40)
    with pytest.raises(InputError, match="could not be computed"):
        law.hazard(100.0)
