import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import distributions as dist
from scipy import stats

import phjax
from phjax import distributions as d
from tests import oracles
from tests.distributions.laws import LAWS
from tests.oracles import ALPHA, T

FIXTURES = Path(__file__).parents[1] / "fixtures"
Y = stats.lomax(1.8).ppf((np.arange(300) + 0.5) / 300).round(6)


def assert_same(a, b):
    assert jax.tree.structure(a) == jax.tree.structure(b)
    for x, y in zip(jax.tree.leaves(a), jax.tree.leaves(b), strict=True):
        np.testing.assert_array_equal(x, y)


@pytest.mark.parametrize("name", sorted(LAWS.keys() - {"own clock", "partly clocked"}))
def test_laws_keep_every_digit(name, tmp_path):
    law = LAWS[name](np.pi, 1 / 3 + 0.7)
    phjax.save(law, tmp_path / "law.json")
    assert_same(phjax.load(tmp_path / "law.json"), law)


def test_a_fit_needs_its_own_claims_for_intervals(tmp_path):
    fit = phjax.fit(
        Y,
        phjax.Model("pareto", 1, priors={"tail_index": dist.TruncatedNormal(2.0, 1.0, low=1.0)}),
        seed=7,
    )
    phjax.save(fit, tmp_path / "fit")
    loaded = phjax.load(tmp_path / "fit")
    assert (loaded.summary(), loaded.seed, loaded.source) == (fit.summary(), 7, fit.source)
    assert loaded.model.priors["tail_index"].log_prob(1.5) == pytest.approx(
        stats.truncnorm(-1, np.inf, 2).logpdf(1.5)
    )
    with pytest.raises(phjax.InputError, match="needs the claims"):
        loaded.interval(phjax.Distribution.tail_index)
    with pytest.raises(phjax.InputError, match="fingerprint"):
        phjax.load(tmp_path / "fit", claims=Y[1:])
    again = phjax.load(tmp_path / "fit", claims=Y)
    assert again.interval(phjax.Distribution.tail_index) == pytest.approx(
        fit.interval(phjax.Distribution.tail_index)
    )


@pytest.mark.bayes
def test_a_posterior_keeps_its_draws(tmp_path):
    post = phjax.posterior(Y, phjax.Model("pareto", 1), "laplace", draws=125, chains=2)
    phjax.save(post, tmp_path / "post")
    loaded = phjax.load(tmp_path / "post")
    assert loaded.summary() == post.summary()
    assert_same(loaded.parts[0].laws, post.parts[0].laws)


@pytest.mark.bayes
def test_files_of_format_1_still_open():
    """They were made from Y. Never write them again: add files for each new version."""
    law, fit, ranking, post = (
        phjax.load(FIXTURES / f"v1-{name}.phjax", Y if name != "regression" else None)
        for name in ("law", "regression", "ranking", "posterior")
    )
    assert law.sf(3.0) == pytest.approx(0.9 * oracles.ph_sf(ALPHA, T, np.log(2.5)))
    assert fit.predict({"line": "b"}).tail_index() == pytest.approx(
        fit.distribution.tail_index() * np.exp(fit.coefficients["line=b"])
    )
    assert phjax.log_likelihood(ranking.best.distribution, Y) == pytest.approx(
        ranking.best.log_likelihood
    )
    assert len(ranking.summary().splitlines()) > 5
    np.testing.assert_allclose(
        post.map(lambda law: law.tail_index()), post.to_arviz().posterior["tail_index"]
    )


def test_files_of_format_2_still_open():
    """It is what `phjax fit --save` wrote for Y, cut down to a few draws and two models."""
    loaded = phjax.load(FIXTURES / "v2-analysed-fit.phjax", Y)
    assert phjax.log_likelihood(loaded.distribution, Y) == pytest.approx(loaded.log_likelihood)
    var = loaded.analysis.to_dict()["risk"][1]["var"]
    assert var["lower"] < stats.lomax(1.8).ppf(0.995) < var["upper"]
    assert loaded.interval(lambda law: law.quantile(0.995)) == pytest.approx(
        (var["lower"], var["upper"])
    )
    assert "flexible tail" in loaded.summary(details=True)


def loaded_with_damage(content, where, byte, path):
    """What a file holds once one byte is changed; None if it is refused."""
    content = bytearray(content)
    content[int(where * len(content))] = byte
    path.write_bytes(content)
    try:
        return phjax.load(path)
    except phjax.InputError:
        return None


@given(st.sampled_from(["law", "posterior"]), st.floats(0, 0.999), st.integers(0, 255))
def test_damage_is_refused_or_harmless(tmp_path_factory, name, where, byte):
    original = FIXTURES / f"v1-{name}.phjax"
    content, path = original.read_bytes(), tmp_path_factory.mktemp("damaged") / "file"
    path.write_bytes(content[: int(where * len(content))])
    with pytest.raises(phjax.InputError, match="damaged"):
        phjax.load(path)
    if (loaded := loaded_with_damage(content, where, byte, path)) is not None:
        assert repr(loaded) == repr(phjax.load(original))


def test_a_newer_file_is_refused(tmp_path):
    document = json.loads((FIXTURES / "v1-law.phjax").read_text()) | {"version": 99}
    (tmp_path / "new").write_text(json.dumps(document))
    with pytest.raises(phjax.InputError, match=r"version 99.*Upgrade"):
        phjax.load(tmp_path / "new")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "law"
    path.write_text("old")
    with pytest.raises(phjax.InputError, match="never code"):
        phjax.save(phjax.IPH(ALPHA, T, jnp.log1p), path)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(phjax.InputError, match="No space"):
        phjax.save(d.Weibull(1.0), path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("law", "old")]


def test_layouts_of_r():
    law = phjax.MatrixWeibull(ALPHA, T, shape=2.0, scale=3.0)
    layout = phjax.io.to_matrixdist(law)
    assert (layout["gfun"], layout["gfun_pars"]) == ("weibull", [2.0])
    np.testing.assert_allclose(layout["S"], T / 9)
    assert phjax.io.from_matrixdist(**layout).sf(2.0) == pytest.approx(float(law.sf(2.0)))
    assert phjax.io.from_matrixdist(ALPHA, T, "loglogistic", [5.0, 2.0]).shape == 2
    assert phjax.io.to_actuar(phjax.PhaseType(ALPHA, T)) == {
        "prob": ALPHA.tolist(),
        "rates": T.tolist(),
    }
    assert phjax.io.from_actuar([0.6], [[-1.0]]).cdf(0.0) == pytest.approx(0.4)
