"""The arrays of a saved file, and which of an average's draws it holds."""

import dataclasses
import io
import zipfile

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import phjax
from phjax.io import archives
from tests.io.test_files import FIXTURES, loaded_with_damage

SHAPES = arrays.array_shapes(min_dims=2, max_dims=4, min_side=0)


@given(arrays.arrays(st.sampled_from(["<f8", ">f8", "<i8", "<i4"]), SHAPES))
def test_an_array_comes_back_whole(array):
    with zipfile.ZipFile(io.BytesIO(archives.packed("{}", {"v0": array}))) as members:
        (loaded,) = archives.arrays_in(members).values()
    assert (loaded.shape, loaded.dtype.kind) == (array.shape, array.dtype.kind)
    np.testing.assert_array_equal(loaded, array)


def drawn(post):
    """Where each part is used, and its laws and figures there."""
    return [
        (used, jax.tree.map(lambda x, used=used: x[used], (part.laws, part.figures)))
        for i, part in enumerate(post.parts)
        for used in [post._choice == i]
    ]


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.9, 0.1), (1.0, 0.0)])
def test_an_average_keeps_each_draw_in_its_place(shares, tmp_path):
    post = phjax.load(FIXTURES / "v2-analysed-fit.phjax").analysis.posterior
    choice = np.random.default_rng(0).choice(2, post._choice.shape, p=shares)
    post = dataclasses.replace(post, _choice=choice)
    phjax.save(post, tmp_path / "post")
    loaded = phjax.load(tmp_path / "post")
    assert [(x.name, x.weight, x.shape) for x in loaded.parts] == [
        (x.name, x.weight, x.shape) for x in post.parts
    ]
    jax.tree.map(np.testing.assert_array_equal, drawn(loaded), drawn(post))


@given(st.floats(0, 0.999), st.integers(0, 255))
def test_damage_to_the_draws_is_refused_or_harmless(tmp_path_factory, where, byte):
    post, path = phjax.load(FIXTURES / "v1-posterior.phjax"), tmp_path_factory.mktemp("a") / "file"
    phjax.save(post, path)
    if (loaded := loaded_with_damage(path.read_bytes(), where, byte, path)) is not None:
        jax.tree.map(np.testing.assert_array_equal, drawn(loaded), drawn(post))


@pytest.mark.slow
def test_the_default_answer_is_small_and_gives_the_same_figures(danish, tmp_path):
    analysis = phjax.analyse(danish)
    phjax.save(analysis, tmp_path / "answer")
    assert (tmp_path / "answer").stat().st_size < 500_000
    layers = [(50, 10)]
    loaded = phjax.load(tmp_path / "answer", danish)
    assert loaded.to_dict(layers=layers) == analysis.to_dict(layers=layers)
