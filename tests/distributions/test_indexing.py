"""A batch of laws is indexed as an array is, and is no sequence."""

from collections.abc import Iterable

import jax
import numpy as np
import pytest
from scipy import stats

import phjax
from phjax import distributions as d
from phjax.distributions.core.batching import batch_shape
from tests.distributions.batches import CLASSES, VARIANTS

INDEX = np.array([[1.5], [2.0], [3.0]])
SCALE = np.array([1.0, 2.0, 4.0, 8.0])
LAWS = phjax.MatrixPareto([1.0], -INDEX[..., None, None], scale=SCALE)


@pytest.mark.parametrize(
    "index",
    [
        1,
        (-1, 2),
        np.s_[..., 1],
        np.s_[::-2, None],
        [2, 0, 0],
        np.array([True, False, True]),
        (np.array([[0], [2]]), jax.numpy.array([1, 3, 3])),
        INDEX * SCALE > 5,
    ],
    ids=str,
)
def test_any_index_of_numpy(index):
    indices, scales = (x[index] for x in np.broadcast_arrays(INDEX, SCALE))
    np.testing.assert_array_equal(LAWS[index].T, -indices[..., None, None])
    np.testing.assert_array_equal(LAWS[index].scale, scales)


@pytest.mark.parametrize("name", CLASSES | VARIANTS)
def test_every_kind_of_law(name):
    build = (CLASSES | VARIANTS)[name]
    x = np.array([0.9, 1.2, 1.1])
    laws = build(x, 1.0)
    assert batch_shape(laws[[2, 0]]) == (2,)
    member = jax.tree.leaves(laws[1])
    for leaf, expected in zip(member, jax.tree.leaves(build(x[1], 1.0)), strict=True):
        np.testing.assert_allclose(leaf, expected, 1e-12, 1e-15)


@pytest.mark.parametrize(
    "index", [3, -4, [0, 3], (0, 0, 0), 1.0, "fire", np.ones(2, bool)], ids=str
)
def test_a_bad_index_is_refused(index):
    for pick in (lambda laws: laws[index], jax.jit(lambda laws: laws[index])):
        with pytest.raises(phjax.InputError, match=r"does not fit a batch of \(3, 4\) laws"):
            pick(LAWS)


def test_a_traced_index_is_not_clamped():
    logs = jax.jit(lambda i: d.Lomax(INDEX, SCALE)[i, 1].log_sf(3.0))
    truth = stats.lomax(INDEX[:, 0], 0, 2).logsf(3)
    np.testing.assert_allclose(logs(np.array([2, -3])), truth[[2, 0]])
    for outside in (3, -4, 2**32, np.uint64(2**64 - 1)):
        assert np.isnan(logs(outside))
    for laws in (d.GPD(0.5, loc=SCALE), d.WithAtoms(d.Lomax(2.0), SCALE[:, None], [0.1])):
        assert np.isnan(jax.jit(lambda laws, i: laws[i].pdf(9.0))(laws, 4))
    with pytest.raises(phjax.InputError, match="traced mask"):
        logs(np.ones(3, bool))
    with pytest.raises(phjax.InputError, match="out of bounds"):
        jax.jit(lambda i: LAWS[i, 4])(0)


def test_the_gradient_reaches_each_member():
    group, y = np.array([2, 0, 2]), np.array([1.0, 2.0, 3.0])
    gradient = jax.grad(lambda index, group: d.Lomax(index)[group].log_sf(y).sum())
    expected = -np.bincount(group, np.log1p(y))
    np.testing.assert_allclose(jax.jit(gradient)(INDEX[:, 0], group), expected)
    np.testing.assert_allclose(jax.jit(lambda x: gradient(x, group))(INDEX[:, 0]), expected)


@pytest.mark.parametrize("law", [LAWS, d.Lomax(2.0)], ids=["batch", "one"])
def test_a_law_is_no_sequence(law):
    assert law
    assert not isinstance(law, Iterable)
    assert np.ndim(law) == 0
    assert np.array([law, law]).shape == (2,)
    with pytest.raises(TypeError):
        list(law)
    with pytest.raises(IndexError, match="one law, not a batch"):
        d.Lomax(2.0)[0]
