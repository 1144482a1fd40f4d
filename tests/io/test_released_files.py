"""A file of each kind that a release saved opens whole, and gives the figures that it gave then.

At a release that has a new format or a new type, record it with
`python -m tests.io.test_released_files tests/fixtures/saved-COMMIT.zip`. Never write one again.
"""

import dataclasses
import json
import re
import sys
import tempfile
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpyro import distributions as dist
from scipy import stats

import phjax
from phjax import distributions as d
from tests.distributions.laws import LAWS
from tests.oracles import ALPHA, T

FIXTURES = Path(__file__).parents[1] / "fixtures"
ARCHIVES = sorted(FIXTURES.glob("saved-*.zip"))
FIGURES = "figures.json"
Y = stats.lomax(1.8).ppf((np.arange(300) + 0.5) / 300).round(6)


def laws():
    pareto, weibull = LAWS["pareto"](2.0, 1.0), LAWS["weibull"](2.0, 1.0)
    joint = d.JointPH({"loss": pareto, "fees": weibull})
    mixed = LAWS["scale mixture"](2.0, 1.0)
    arrivals = d.MarkovArrivals([[-3.0, 1], [0.5, -1]], [[2.0, 0], [0, 0.5]])
    with_code = {"own clock", "partly clocked"}
    return {name: LAWS[name](1.3, 1.1) for name in sorted(LAWS.keys() - with_code)} | {
        "atoms": d.WithAtoms(pareto, [1.0], [0.1]),
        "scaled": d.Scaled(d.Lomax(2.5, 1.0), 3.0),
        "matrix excess": weibull.excess(1.0),
        "MBBEFD": d.MBBEFD(2.0, 30.0),
        "joint": joint,
        "conditional": d.JointPH([mixed, mixed]).conditional(1, above={0: 1.0}),
        "rewards": d.RewardPH(ALPHA, T, np.resize([0.2, 0.8, 1.0, 0.0], (len(ALPHA), 2))),
        "discrete": d.DiscretePH([0.4, 0.6], [[0.5, 0.2], [0, 0.7]]),
        "mixed Poisson": d.MixedPoisson(3.0, 0.2),
        "arrivals": arrivals,
        "arrival counts": arrivals.counts(2.0),
    }


def results():
    rng, pareto = np.random.default_rng(0), phjax.Model("pareto", 1)
    line = {"line": np.resize(["a", "b"], 300), "age": rng.uniform(20, 70, 300)}
    rated, counts = phjax.Claims(Y, covariates=line), phjax.ClaimCounts(rng.poisson(3 * Y**0.3))
    joint = phjax.JointClaims({"loss": Y, "fees": np.sqrt(Y * rng.permutation(Y))})
    times = phjax.ClaimTimes(rng.permutation(Y).cumsum())
    priors = {"tail_index": dist.TruncatedNormal(2.0, 1.0, low=1.0)}
    few = {"method": "laplace", "draws": 20, "chains": 2}
    posterior, of_counts = phjax.posterior(Y, pareto, **few), phjax.CountModel("negative-binomial")
    return {
        "fit": phjax.fit(Y, phjax.Model("pareto", 2, priors=priors), seed=7),
        "unconverged fit": phjax.fit(Y, phjax.Model("pareto", 2), max_steps=2),
        "truncated fit": phjax.fit(phjax.Claims(Y[Y > 0.5], truncated_below=0.5), pareto),
        "shifted fit": phjax.fit(
            phjax.Claims(Y + 1, truncated_below=1), phjax.Model("weibull", 1, shift=True)
        ),
        "regression": phjax.fit(rated, pareto),
        "scale regression": phjax.fit(rated, phjax.Model("pareto", 1, regression="scale")),
        "experts": phjax.fit(rated, phjax.Model("ph", 2, regression="start")),
        "mixture fit": phjax.fit(Y, phjax.MixtureModel("lognormal", 2)),
        "composite fit": phjax.fit(Y, phjax.CompositeModel("weibull", "lomax")),
        "spliced fit": phjax.fit(Y, phjax.SplicedModel(phjax.Model("ph", 1), threshold=2.0)),
        "joint fit": phjax.fit(joint, phjax.JointModel("pareto", 1)),
        "fit of counts": phjax.fit(counts, of_counts),
        "fit of arrivals": phjax.fit(times, phjax.ArrivalModel("mmpp", 2)),
        "ranking": phjax.select(Y, [pareto, phjax.Model("pareto", 2)], resamples=19),
        "posterior": posterior,
        "posterior of a regression": phjax.posterior(rated, pareto, **few),
        "posterior of counts": phjax.posterior(counts, of_counts, **few),
        "analysis": dataclasses.replace(phjax.analyse(Y, pareto), _posterior=posterior),
    }


def figures(result):
    """Numbers that rest on every part of a law or result."""
    if isinstance(result, phjax.Analysis):
        return [*result.to_dict()["risk"][0]["var"].values(), *figures(result.posterior)]
    if isinstance(result, phjax.Ranking):
        return [x for candidate in result.candidates for x in figures(candidate.fit)]
    if isinstance(result, phjax.Posterior):
        return result.map(lambda law: law.log_prob(2.0), draws=6).ravel().tolist()
    if isinstance(result, phjax.Fit):
        law = result.predict({"line": "b", "age": 30}) if result.coefficients else None
        return [result.log_likelihood, result.bic, *figures(law or result.distribution)]
    if isinstance(result, d.RewardPH):
        return result.mean().tolist()
    if isinstance(result, d.JointPH | d.MarkovArrivals):
        return [float(result.log_prob(np.array([1.0, 3.0])))]
    return result.log_prob(np.array([0.5, 2.0, 3.0])).tolist()


def text_of(path):
    """A saved file's JSON."""
    if zipfile.is_zipfile(path):
        return zipfile.Path(path, "phjax.json").read_text()
    return path.read_text()


def numbers_in(path):
    found = []
    json.loads(text_of(path), parse_float=found.append)
    return Counter(found)


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda path: path.stem)
def folder(request, tmp_path_factory):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("saved"))
    return folder


def test_the_files_hold_every_type_of_their_format(folder):
    texts = [text_of(path) for path in folder.glob("*.phjax")]
    version = json.loads(texts[0])["version"]
    texts += [text_of(path) for path in FIXTURES.glob(f"v{version}-*.phjax")]
    held = {tag for text in texts for tag in re.findall(r'"type": "(\w+)"', text)}
    assert json.loads((FIXTURES / f"v{version}-schema.json").read_text()).keys() - held == set()


def test_every_number_survives_loading(folder, tmp_path):
    for path in folder.glob("*.phjax"):
        phjax.save(phjax.load(path), tmp_path / "again")
        assert numbers_in(path), path.name
        assert numbers_in(path) - numbers_in(tmp_path / "again") == Counter(), path.name


@pytest.mark.slow
def test_the_files_give_the_figures_that_they_gave(folder):
    for name, then in json.loads((folder / FIGURES).read_text()).items():
        now = figures(phjax.load(folder / f"{name}.phjax"))
        np.testing.assert_allclose(now, then, 1e-8, equal_nan=False, err_msg=name)


def test_a_truncated_regression_of_version_2_keeps_its_laws_and_asks_to_be_fitted_again():
    """The file is `fit(claims, Model("ph", 2))` at 24babed, where all risks shared one start."""
    x = np.arange(300) % 2
    claims = phjax.Claims(0.5 + Y / (1 + x), truncated_below=0.5, covariates={"x": x})
    fit = phjax.load(FIXTURES / "v2-truncated-regression.phjax", claims)
    assert fit.warnings[0].code == "fit-again"
    assert phjax.log_likelihood(fit.predict({"x": x}), claims) == pytest.approx(fit.log_likelihood)
    with pytest.raises(phjax.InputError, match="Fit the claims again"):
        fit.interval(phjax.Distribution.mean)


if __name__ == "__main__":
    made = laws() | results()
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED) as archive,
    ):
        archive.writestr(FIGURES, json.dumps({name: figures(one) for name, one in made.items()}))
        for name, one in made.items():
            phjax.save(one, f"{scratch}/file")
            archive.write(f"{scratch}/file", f"{name}.phjax")
