"""Classical and phase-type fits, daily totals and ruin. It needs the extra `data`."""

import numpy as np
from published import beside, finding, heading, options, row

import phjax
from phjax import approximations, diagnostics, distributions, risk, tail

given = options(
    __doc__,
    full="all six of the thesis's phase-type models, and two more methods for ruin",
    csv="the Danish claims in columns Date and Loss, to work out the observed daily totals",
)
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

# The thesis's models each mix a light part with a heavy one. The Erlang law is written as the gamma
# law that it is, which spares a matrix of 60 phases. The Coxian laws have the printed parameters.
light, heavy = y[y < power.xmin], y[y >= power.xmin]
erlang = distributions.Gamma(60.0, light.mean() / 60)
coxian = distributions.coxian(
    [*[3.278436] * 3, 1.025819, *[3.278436] * 2, 0.080553], [*[1] * 5, 0.140928]
)


def mixed(light_law, heavy_law):
    return distributions.Mixture([light.size / y.size, heavy.size / y.size], [light_law, heavy_law])


erlang_pareto = mixed(erlang, distributions.Pareto(power.exponent - 1, power.xmin))
pareto = distributions.Pareto(1.32213)  # the mean of the thesis's three estimates
beside("Mean claim: Erlang + Pareto", 3.7926, erlang_pareto.mean(), 1e-4)
beside("  Pareto", 4.10434, pareto.mean(), 1e-5)

# Each phase-type model, with its relative errors at LEVELS (Table 13), and the largest error of its
# distribution function (Table 12). The thesis simulated these totals; phjax computes them.
LEVELS = np.array([0.999, 0.998, 0.995, 0.99])
OBSERVED = np.array([57.4106, 46.5, 29.0371, 19.6336])
models = {"Erlang + Coxian": (mixed(erlang, coxian), (-0.0483, -0.0049, 0.1555, 0.2751), 0.021239)}
if given.full:
    two_rates = phjax.Model("ph", 2, "hyperexponential")
    hyper, whole_hyper = (phjax.fit(part, two_rates).distribution for part in (heavy, y))
    exponential = distributions.Gamma(1.0, light.mean())
    whole_coxian = distributions.coxian(
        [*[4.199325] * 7, 0.501553, 1.164039, 0.057310], [*[1] * 6, 0.272706, 1, 0.197573]
    )
    models |= {
        "Erlang + hyperexp.": (mixed(erlang, hyper), (0.4015, 0.2869, 0.1764, -0.0014), 0.069401),
        "Exp. + Coxian": (mixed(exponential, coxian), (-0.0596, 0.0111, 0.1882, 0.2664), 0.054774),
        "Exp. + hyperexp.": (
            mixed(exponential, hyper),
            (0.4135, 0.2604, 0.1734, -0.0215),
            0.106081,
        ),
        "Coxian": (whole_coxian, (0.1340, 0.1391, 0.2868, 0.2353), 0.022608),
        "Hyperexponential": (whole_hyper, (0.2933, 0.2665, 0.2774, 0.0956), 0.096588),
    }


def beside_at_levels(name, published, ours, tolerance, known=None):
    for level, theirs, value in zip(LEVELS, published, ours, strict=True):
        beside(f"{name}, {level:.1%}", theirs, value, tolerance * theirs, known)


heading("VaR of one day's total")
totals = {"Erlang + Pareto": risk.aggregate(erlang_pareto, rate)}
var = {"Erlang + Pareto": totals["Erlang + Pareto"].quantile(LEVELS)}
beside_at_levels(
    "Erlang + Pareto", (101.409, 62.2783, 32.3518, 20.5919), var["Erlang + Pareto"], 0.03
)
for name, (claim, errors, _) in models.items():
    totals[name] = risk.aggregate(claim, rate)
    var[name] = totals[name].quantile(LEVELS)
    beside_at_levels(name, OBSERVED * (1 + np.array(errors)), var[name], 0.04)
for name, claim, method, errors, known in (
    ("Pareto, asymptotic", pareto, "asymptotic", (1.0289, 0.4829, 0.1875, 0.0397), None),
    (
        "Corrected discard",
        erlang_pareto,
        "discard",
        (-0.6131, -0.6981, -0.7270, -0.7270),
        "the thesis is below its own formula (8.1)",
    ),
):
    var[name] = risk.aggregate(claim, rate, method=method).quantile(LEVELS, full_output=True).value
    beside_at_levels(name, OBSERVED * (1 + np.array(errors)), var[name], 1e-3, known)

if given.csv:
    dated = phjax.read_claims(given.csv, "Loss", dates="Date")
    days = (dated.dates - np.datetime64("1980-01-01")).astype("timedelta64[D]").astype(int)
    daily = np.sort(np.bincount(days, dated.losses, minlength=4018))
    beside_at_levels("Observed", OBSERVED, np.quantile(daily, LEVELS, method="inverted_cdf"), 1e-5)
    heading("Largest error of P(total ≤ x), against the data")
    amounts = np.arange(5801) / 100
    share = np.searchsorted(daily, amounts, side="right") / daily.size
    for name, (_, _, published) in models.items():
        beside(name, published, np.abs(totals[name].cdf(amounts) - share).max(), 0.002)

print()
row("Modelled VaR over observed, less 1", LEVELS, ".1%")
for name, values in var.items():
    row(f"  {name}", values / OBSERVED - 1, "+.0%")

# For ruin the thesis takes Erlang + Pareto as the truth. It shows the results only as plots.
heading("Capital at which the Pareto asymptotic falls to 1")
for premium, published in ((2.3, 9900.27), (2.6, 94.77)):
    # The asymptotic is a power of the capital, so one value far out fixes the whole curve.
    far = risk.ruin_probability(pareto, 1e6, rate, premium, "asymptotic", full_output=True).value
    beside(f"Premium {premium}", published, 1e6 * far ** (1 / (pareto.shape - 1)), 1e-3 * published)

CAPITAL = np.array([10.0, 40.0, 150.0, 300.0])
routes = {
    "Exact": (erlang_pareto, "exact"),
    "Corrected discard": (erlang_pareto, "discard"),
    "Corrected replace": (erlang_pareto, "replace"),
    "Pareto, asymptotic": (pareto, "asymptotic"),
    **{name: (claim, "exact") for name, (claim, _, _) in models.items() if "Erlang" in name},
}
if given.full:
    routes["Simulation"] = erlang_pareto, "simulation"
    routes["40 phases for the ladder heights"] = erlang_pareto, "phase-type"
ruin = {}
for premium in (2.1, 2.3, 2.6):
    print()
    row(f"Ruin at premium {premium}, by capital", CAPITAL, "g")
    for name, (claim, method) in routes.items():
        found = risk.ruin_probability(claim, CAPITAL, rate, premium, method, full_output=True)
        ruin[premium, name] = found.value
        row(f"  {name}{' *' if found.reasons else ''}", found.value, ".4f")
print("* phjax warns that the method is out of its range, or that this law makes ruin certain.\n")


def error(premium, name):
    return np.abs(ruin[premium, name] - ruin[premium, "Exact"])


finding(
    "Corrected discard is always too low",
    all((ruin[p, "Corrected discard"] < ruin[p, "Exact"]).all() for p in (2.1, 2.3, 2.6)),
)
finding(
    "At premium 2.1, phase-type claims do better than discard with a capital of 10",
    error(2.1, "Erlang + Coxian")[0] < error(2.1, "Corrected discard")[0],
)
finding(
    "  but with 300 they give almost 0, where the truth is above 0.7",
    ruin[2.1, "Erlang + Coxian"][-1] < 0.01 and ruin[2.1, "Exact"][-1] > 0.7,
)
finding(
    "At premium 2.6, replace is the closest approximation with a capital of 300",
    all(
        error(2.6, "Corrected replace")[-1] < error(2.6, name)[-1]
        for name in ("Corrected discard", "Pareto, asymptotic", "Erlang + Coxian")
    ),
)
