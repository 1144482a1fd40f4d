"""The claims decide the default's tail index where they settle to a power, and only there."""

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax.inference.optimise.prepared import prepared_data
from phjax.models.flexible_tail.pieces import PIECES, pieces_of
from phjax.models.flexible_tail.views import TAILS, settled_share
from phjax.workflows.selection.averaging import _say, flexible_tails


def views_of(law, n):
    """The probability of a settled tail, and the log index and its error under the leading view."""
    claims = phjax.Claims(law.rvs(n, np.random.default_rng(5)))
    prepared = prepared_data(claims, phjax.Model("pareto", 1), "auto")
    targets, weights = flexible_tails(pieces_of(claims, prepared.summary, prepared.terms), prepared)
    mode = targets[weights.argmax()].mode
    settled = settled_share(zip(TAILS, weights, strict=True))
    return settled, mode.centre[PIECES - 1], np.linalg.norm(mode.root[PIECES - 1])


@pytest.mark.parametrize(
    ("law", "index"), [(stats.pareto(3), 3), (stats.lomax(1.8), 1.8), (stats.invweibull(2), 2)]
)
def test_the_index_of_a_power_tail_converges(law, index):
    settled, log_index, error = views_of(law, 200_000)
    assert settled > 0.95
    assert error < 0.03
    assert abs(log_index - np.log(index)) < 3 * error


@pytest.mark.parametrize("law", [stats.lognorm(1), stats.lognorm(2), stats.weibull_min(0.6)])
def test_a_smooth_light_tail_does_not_pass_for_a_power(law):
    settled, _, error = views_of(law, 500_000)
    assert settled < 0.5
    assert error > 0.3


def test_a_law_that_only_mimics_a_power_has_no_say():
    def kept(law, settled):
        y = law.rvs(2000, np.random.default_rng(2))
        models = phjax.Model("pareto", 1), phjax.MixtureModel("lognormal", 1)  # two parameters each
        fits = [phjax.fit(y, model) for model in models]
        return _say(fits, settled).tolist()

    assert kept(stats.lomax(1.8), 0.55) == [1, 0]
    assert kept(stats.lomax(1.8), 0.3) == [1, 1]
    assert kept(stats.lognorm(1), 0.55) == [1, 1]
    # A lognormal law at the edge of its family is a Pareto law with a parameter to spare.
    y = phjax.Claims(stats.pareto(1.2).rvs(2000, np.random.default_rng(2)), truncated_below=1)
    fits = [phjax.fit(y, phjax.Model("logph", 1)), phjax.fit(y, phjax.MixtureModel("lognormal", 1))]
    assert _say(fits, 0.1).tolist() == [1, 0]


@pytest.mark.slow
def test_the_answer_says_whether_the_claims_decide_the_index(tmp_path):
    power = phjax.analyse(stats.pareto(1.5).rvs(20_000, np.random.default_rng(3)))
    index = power.to_dict()["tail_index"]
    assert 1.4 < index["lower"] < 1.5 < index["upper"] < 1.6
    assert "they decide the tail index" in power.summary()
    phjax.save(power, tmp_path / "power.phjax")
    opened = phjax.load(tmp_path / "power.phjax")
    assert [part.model for part in opened.posterior.parts if part.name.startswith("flexible")] == [
        part.model for part in power.posterior.parts if part.name.startswith("flexible")
    ]

    light = phjax.analyse(stats.lognorm(1.5).rvs(20_000, np.random.default_rng(3)))
    index = light.to_dict()["tail_index"]
    assert index["upper"] > 2 * index["lower"]
    assert "loose guide" in light.summary()
