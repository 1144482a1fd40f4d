"""Classical and phase-type fits, daily VaR and ruin. It needs the extra `data`."""

from published import beside, heading

import phjax
from phjax import approximations, diagnostics, risk, tail

y, rate = phjax.datasets.danish().losses, 2167 / 4018
heading("Sergidou (2015); α is the tail index plus 1")
beside("Pareto α by likelihood", 2.27073, tail.pareto(y).shape + 1, 1e-5)
beside("  by non-linear regression", 2.28267, tail.pareto(y, "nonlinear").shape + 1, 1e-3)
for name, law, statistics in (
    ("Lognormal", tail.lognormal(y), (87.193, 14.791)),
    ("Weibull (SciPy; 210.919 is printed)", tail.weibull(y), (202.091, 36.254)),
):
    found = diagnostics.goodness_of_fit(law, y, resamples=0)
    beside(f"{name}: AD", statistics[0], found.anderson_darling.statistic, 0.01)
    beside("  CvM", statistics[1], found.cramer_von_mises.statistic, 0.01)
for phases, structure, value in (
    (1, "coxian", -4809.38),
    (2, "hyperexponential", -4556.63),
    (3, "coxian", -4107.37),
    (5, "coxian", -3848.75),
):
    model = phjax.Model("ph", phases, structure)
    beside(f"Log-likelihood, {model.name}"[:51], value, phjax.fit(y, model).log_likelihood, 0.03)

power = tail.power_law(y, convention="sergidou")
beside("Power law: xmin", 1.37622, power.xmin, 1e-5)
beside("  α", 2.40006, power.exponent, 1e-5)
beside("  KS", 0.014717, power.ks, 1e-6)

law = approximations.split_at_power_law(
    y, heavy=phjax.MixtureModel("pareto", 1), threshold=power.xmin
)
beside("Light part: rate of Erlang-60", 51.115591, -law.components[0].T[0, 0], 1e-3)
day = risk.aggregate(law, rate)
for level, simulated in ((0.999, 101.409), (0.998, 62.2783), (0.995, 32.3518), (0.99, 20.5919)):
    beside(
        f"One-day VaR {level:.1%}: simulated, and exact",
        simulated,
        day.quantile(level),
        0.03 * simulated,
    )
