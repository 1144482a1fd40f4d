"""The table of kinds and verbs in docs/architecture.md: each cell works or has its reason."""

import functools
import re
from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest

import phjax
from phjax import diagnostics, risk
from phjax.distributions import Lognormal, MarkovArrivals

DOCS = Path(__file__).parents[1] / "docs"
ARCHITECTURE = (DOCS / "architecture.md").read_text("utf-8")
N = 300
RNG = np.random.default_rng(23)
X, GROUP = RNG.normal(size=N), RNG.choice(list("abc"), N)
LOSSES = RNG.pareto(2.0, N)
BUMPS = RNG.lognormal(3.0 * (RNG.random(N) < 1 / (1 + np.exp(-X))), 0.5)
COUNTS = RNG.poisson(3.0, N) * (RNG.random(N) > 0.3)
PAIR = dict(zip("uv", RNG.exponential(RNG.choice([1.0, 8.0], N), (2, N)), strict=True))
TIMES = RNG.exponential(np.repeat(np.resize([0.2, 2.0], 15), N // 15)).cumsum()


@functools.cache
def zero_inflated():
    """The law that the manual defines."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "extending.md").read_text("utf-8"), re.S)
    names = {"__name__": "manual"}
    exec(next(block for block in blocks if "class ZeroInflatedPoisson" in block), names)
    return names["ZeroInflatedPoisson"]


def losses(values):
    return lambda covariates: phjax.Claims(values, covariates=covariates)


def counts(covariates):
    return phjax.ClaimCounts(COUNTS, covariates=covariates)


class Kind:
    """A model, a smaller one inside it, and data that they suit, given any covariates."""

    def __init__(self, model, smaller, make, covariates=None):
        self.make, self.covariates = make, covariates or {}
        self._model, self.smaller, self.data = model, smaller, make(covariates)

    @functools.cached_property
    def model(self):
        return self._model() if callable(self._model) else self._model

    @functools.cached_property
    def fit(self):
        return phjax.fit(self.data, self.model)

    @functools.cached_property
    def posterior(self):
        return phjax.posterior(self.data, self.fit, draws=250, chains=2)

    @functools.cached_property
    def is_series(self):
        return isinstance(self.fit.distribution, MarkovArrivals)


LOGNORMAL = phjax.MixtureModel("lognormal", 1)
KINDS = {
    "Matrix": Kind(phjax.Model("pareto", 1), phjax.Model("ph", 1), losses(LOSSES)),
    "Mixture": Kind(phjax.MixtureModel("lognormal", 2), LOGNORMAL, losses(BUMPS)),
    "Splice": Kind(phjax.SplicedModel(phjax.Model("ph", 1)), phjax.Model("ph", 1), losses(LOSSES)),
    "Your own": Kind(
        lambda: phjax.CustomModel(zero_inflated()), phjax.CountModel("poisson"), counts
    ),
    "Joint": Kind(
        phjax.JointModel("ph", 2),
        phjax.JointModel("ph", 1),
        lambda covariates: phjax.JointClaims(PAIR, covariates=covariates),
    ),
    "Counts": Kind(phjax.CountModel("negative-binomial"), phjax.CountModel("poisson"), counts),
    "Arrivals": Kind(
        phjax.ArrivalModel("mmpp", 2),
        phjax.ArrivalModel("mmpp", 1),
        lambda _: phjax.ClaimTimes(TIMES),
    ),
    "Regression": Kind(
        phjax.Regression(LOGNORMAL, on=("scale", "sigma")), LOGNORMAL, losses(BUMPS), {"x": X}
    ),
    "Experts": Kind(phjax.MixtureModel("lognormal", 2), LOGNORMAL, losses(BUMPS), {"x": X}),
    "Pooled": Kind(
        phjax.Pooled(LOGNORMAL, "group"),
        LOGNORMAL,
        losses(BUMPS * np.exp(3.0 * (GROUP == "a"))),
        {"group": GROUP},
    ),
}


def centre(law):
    """A figure that a law of any kind has."""
    if isinstance(law, phjax.Distribution):
        return law.quantile(0.5)
    return law.rate() if isinstance(law, MarkovArrivals) else law.mean().ravel()[0]


def reaches_the_maximum(kind, method):
    fit = phjax.fit(kind.data, kind.model, method)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(kind.fit.log_likelihood, abs=0.05)


def holds_the_fit(kind, ends):
    assert 0 < ends[0] < centre(kind.fit.distribution) < ends[1] < np.inf


def posterior(kind, _):
    holds_the_fit(kind, kind.posterior.interval(centre, 0.99))
    assert "median" in kind.posterior.summary()


def to_arviz(kind, _):
    groups = kind.posterior.to_arviz(log_likelihood=True, posterior_predictive=True)
    (logs,) = groups["log_likelihood"].data_vars.values()
    (new,), (old,) = (
        groups[x].data_vars.values() for x in ("posterior_predictive", "observed_data")
    )
    np.testing.assert_allclose(
        logs.values.sum(-1), groups["sample_stats"]["total_log_likelihood"], atol=0.05
    )
    assert new.shape[2:] == old.shape
    assert np.median(new) == pytest.approx(np.median(old), rel=0.7)


def select(kind, _):
    assert phjax.select(kind.data, [kind.model]).best.bic == pytest.approx(kind.fit.bic, abs=0.1)


def cross_validation(kind, _):
    ranking = phjax.select(kind.data, [kind.model], criterion="cv")
    assert 0 < ranking.candidates[0].score + 2 * ranking.best.log_likelihood < 60


def likelihood_ratio(kind, _):
    data = kind.make(None) if kind.fit.spreads else kind.data
    test = phjax.likelihood_ratio(phjax.fit(data, kind.smaller), kind.fit, resamples=4)
    assert test.statistic > 0
    assert test.p_value == 0.2 or test.statistic < 8


def fit_many(kind, _):
    for fit in phjax.fit_many([kind.data] * 2, kind.model):
        assert fit.log_likelihood == pytest.approx(kind.fit.log_likelihood, abs=0.01)


def compare(kind, _):
    study = phjax.compare(kind.data, kind.model, starts=2, draws=100)
    assert [row.var for row in study.rows[:2]] == pytest.approx([study.rows[2].var] * 2, rel=0.5)
    assert "L-BFGS" in study.summary()
    assert study.table["best_known"][0] <= study.em.log_likelihood + 0.5
    assert study.runs["shortfall"].min() < 0.5


def goodness_of_fit(kind, _):
    assert 0 < diagnostics.goodness_of_fit(kind.fit, resamples=3).ks.p_value <= 1
    law = kind.fit.predict(kind.covariates) if kind.covariates else kind.fit.distribution
    residuals = diagnostics.residuals(law, law.replicate(jax.random.key(0), kind.data))
    assert abs(residuals.mean()) < 0.2
    assert abs(residuals.std() - 1) < 0.15


def predictive_check(kind, _):
    check = diagnostics.predictive_check(kind.posterior, replicates=40)
    assert check.replicated.shape == (40, len(check.names))
    assert ((check.p_values > 0.02) & (check.p_values < 0.98)).any()


def analyse(kind, _):
    analysis = phjax.analyse(kind.data, kind.fit)
    assert analysis.to_dict()["bic"] == kind.fit.bic
    assert "95% interval" in analysis.summary()


def save(kind, folder):
    phjax.save(kind.posterior, folder / "saved")
    loaded = phjax.load(folder / "saved", kind.data)
    assert loaded.summary() == kind.posterior.summary()
    ends = [fit.interval(centre, method="delta") for fit in (loaded.fit, kind.fit)]
    np.testing.assert_allclose(*ends, 1e-3)


def own_numpyro_model(kind, _):
    laws = (numpyro.handlers.seed(kind.model.sample_law, i)("law", kind.data) for i in range(3))
    best = np.max([phjax.log_likelihood(law, kind.data) for law in laws])
    assert -np.inf < best < kind.fit.log_likelihood
    problem = phjax.prepare(kind.data, kind.model, exact=True)
    theta = problem.init(jax.random.key(0))
    at_theta = phjax.log_likelihood(problem.law(theta, kind.covariates or None), kind.data)
    assert problem.log_likelihood(theta) == pytest.approx(float(at_theta), 1e-9)
    assert np.isfinite(problem.log_prior(theta))


def wrapped(kind, wrapper, name, values):
    fit = phjax.fit(kind.make(kind.covariates | {name: values}), wrapper(kind.model))
    assert fit.converged
    assert any(name in label for label in fit.coefficients)
    at = {key: column[0] for key, column in fit.claims.covariates.items()}
    lower, upper = fit.interval(centre, method="delta", at=at)
    assert lower < centre(fit.predict(at)) < upper
    return fit


def regression(kind, _):
    wrap = (lambda model: model) if isinstance(kind.model, phjax.Regression) else phjax.Regression
    fit = wrapped(kind, wrap, "noise", np.cos(np.arange(N)))
    assert all(
        abs(x) < 4 * fit.standard_errors[k] for k, x in fit.coefficients.items() if "noise" in k
    )


def pooled(kind, _):
    def wrap(model):
        return model if isinstance(model, phjax.Pooled) else phjax.Pooled(model, "half")

    fit = wrapped(kind, wrap, "half", np.resize(list("pqrs"), N))
    assert fit.spreads


def price(kind, _):
    law, layer = kind.fit.distribution, risk.Layer(limit=2.0, attachment=1.0)
    if kind.model.takes is phjax.JointClaims:
        sizes, frequency, rate = law.marginal(0), 3.0, 3.0
    elif isinstance(law, phjax.Distribution):
        sizes, frequency, rate = kind.fit.portfolio, 3.0, 3.0
    else:
        frequency = law.counts(1.0) if kind.is_series else kind.fit
        sizes, rate = Lognormal(0.0, 1.0), centre(law)
    expected = rate * risk.layer_cost(sizes, 1.0, 2.0)
    assert risk.price(sizes, frequency, layer).expected_loss == pytest.approx(float(expected), 1e-4)


VERBS = {
    "EM": lambda kind, _: reaches_the_maximum(kind, "em"),
    "Gradient": lambda kind, _: reaches_the_maximum(kind, "gradient"),
    "Profile": lambda kind, _: holds_the_fit(kind, kind.fit.interval(centre)),
    "Bootstrap": lambda kind, _: holds_the_fit(
        kind, kind.fit.interval(centre, method="bootstrap", resamples=20)
    ),
    "`posterior`": posterior,
    "`to_arviz`": to_arviz,
    "`select`": select,
    "Cross-validation": cross_validation,
    "`likelihood_ratio`": likelihood_ratio,
    "`fit_many`": fit_many,
    "`compare`": compare,
    "`goodness_of_fit`": goodness_of_fit,
    "`predictive_check`": predictive_check,
    "`analyse`": analyse,
    "`save`": save,
    "`sample_law`, `prepare`": own_numpyro_model,
    "`Regression`": regression,
    "`Pooled`": pooled,
    "`price`": price,
}
# For each note of the manual, words that it and the refusal share.
REASONS = {
    "a": "closed form",
    "b": "depends on those before it",
    "c": "no separate risks",
    "d": "gate",
}


def published():
    section = ARCHITECTURE.partition("## Kinds and verbs")[2].partition("\n## ")[0]
    header, _, *rows = (
        [x.strip() for x in line.split("|")[1:-1]] for line in re.findall(r"^\|.*", section, re.M)
    )
    return {
        (kind, verb): cell
        for verb, *cells in rows
        for kind, cell in zip(header[1:], cells, strict=True)
    }


CELLS = published()
QUICK = {
    "EM",
    "Bootstrap",
    "Cross-validation",
    "`likelihood_ratio`",
    "`goodness_of_fit`",
    "`analyse`",
    "`Regression`",
    "`Pooled`",
}


def test_the_manual_has_every_kind_and_verb():
    assert CELLS.keys() == {(kind, verb) for kind in KINDS for verb in VERBS}
    for note in set(CELLS.values()) - {"✓"}:
        (text,) = re.findall(rf"^- \*\*{note}\.\*\*(.*?)(?=^- |\n\n)", ARCHITECTURE, re.M | re.S)
        assert REASONS[note] in " ".join(text.split())


@pytest.mark.parametrize(
    ("kind", "verb"),
    [
        pytest.param(
            kind, verb, marks=[] if kind == "Counts" and verb in QUICK else pytest.mark.slow
        )
        for kind in KINDS
        for verb in VERBS
    ],
)
def test_cell(kind, verb, tmp_path):
    if CELLS[kind, verb] == "✓":
        VERBS[verb](KINDS[kind], tmp_path)
        return
    with pytest.raises(phjax.InputError, match=REASONS[CELLS[kind, verb]]):
        VERBS[verb](KINDS[kind], tmp_path)
