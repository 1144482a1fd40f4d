"""Treaty prices. Run as `python -m benchmarks.pricing STUDY`.

coverage [LISTINGS]  do intervals for a layer's expected loss hold, on simulated listings?
named [LISTINGS]     the same for Lomax claims alone, with their family named
periods [LISTINGS]   do intervals for return periods hold, on simulated listings?
named_periods [LISTINGS]  the same for Lomax claims alone, with their family named
backtest             each of the last ten Norwegian years, priced from those before it
speed                a tower of five layers, against simulation and against the fit

The last two need ../shared/data.
"""

import sys
import warnings

import phjax  # isort: skip  (turns on float64)
import numpy as np
from scipy import integrate, stats

from benchmarks.timing import DATA, seconds, verdict
from phjax import risk
from phjax.inference.stacked import taken
from phjax.risk import Layer

YEARS = np.arange(2010, 2021)  # the last is priced
LOMAX = phjax.Model("pareto", 1)
LAWS = (  # of a ground-up loss in that year's money
    stats.lomax(1.6),
    stats.burr12(2.0, 1.1),
    stats.invweibull(1.4),
    stats.lognorm(1.6),
    stats.genpareto(0.3),
)


def listing(law, rng, is_overdispersed):
    """An experience, and the true number of ground-up losses in the year to price."""
    index = np.cumprod(1 + rng.uniform(0.0, 0.08, YEARS.size))
    exposure = np.cumprod(rng.lognormal(0.04, 0.06, YEARS.size))
    # The threshold stays the same in each year's money, but for one rise of a half.
    thresholds = law.isf(0.1) * 0.7 * np.where(rng.integers(2013, 2018) > YEARS, 1 / 1.5, 1.0)
    rate = rng.choice([200, 500, 1500])
    means = (
        rate
        * exposure
        / exposure[-1]
        * (rng.gamma(25, 0.04, YEARS.size) if is_overdispersed else 1)
    )
    each = [
        law.rvs(rng.poisson(mean), random_state=rng) * level / index[-1]
        for mean, level in zip(means[:-1], index, strict=False)
    ]
    each = [y[y >= u] for y, u in zip(each, thresholds, strict=False)]
    dates = np.repeat(YEARS[:-1], list(map(len, each))).astype(str).astype("M8[Y]")
    table = {"Year": YEARS, "Index": index, "Exposure": exposure, "Threshold": thresholds}
    return phjax.Experience(phjax.Claims(np.concatenate(each), dates=dates), table), rate


def coverage(count=200, model=None, laws=LAWS):
    """Layers that two losses a year reach, and one in two years; each as wide as it is high."""
    rows = []
    for seed in range(count):
        law = laws[seed % len(laws)]
        experience, rate = listing(law, np.random.default_rng([16, seed]), seed % 2)
        layers = [Layer(limit=x, attachment=x) for x in law.isf(np.array([2.0, 0.5]) / rate)]
        for price in risk.price(
            phjax.analyse(experience.claims, model, seed=seed), experience, layers
        ):
            start = price.layer.attachment
            truth = rate * integrate.quad(law.sf, start, 2 * start)[0]
            burnt = risk.burning_cost(experience, price.layer).cost
            rows.append(np.array([price.expected_loss, *price.interval(0.9), burnt]) / truth)
        if (seed + 1) % 25 == 0 or seed + 1 == count:
            ours, lower, upper, burnt = np.reshape(rows, (-1, 2, 4)).transpose(2, 0, 1)
            held = 100 * ((lower <= 1) & (upper >= 1))
            errors = [np.sqrt(np.mean((x - 1) ** 2, 0)).round(3) for x in (ours, burnt)]
            print(
                f"{seed + 1} listings: coverage {held.mean(0).round(1)} "
                f"± {30 / (seed + 1) ** 0.5:.1f}; "
                f"relative RMSE {errors[0]}, burning cost's {errors[1]}; "
                f"bias {(ours.mean(0) - 1).round(3)}; by law "
                f"{[round(held[i :: len(laws)].mean()) for i in range(len(laws))]}",
                flush=True,
            )


def named(count=400):
    coverage(count, LOMAX, LAWS[:1])


def true_periods(experience, law, rate, is_overdispersed, years):
    """The largest claim in closed form, and the total by FFT, of the losses above the threshold."""
    mean = rate * law.sf(experience.threshold)
    kept = 1 - 1 / years
    passing = 25 * (kept ** (-1 / 25) - 1) if is_overdispersed else -np.log(kept)
    largest = law.isf(passing / rate)
    size = 1 << 18
    step = 4 * (largest.max() + 10 * mean * experience.threshold) / size
    edges = np.maximum((np.arange(size + 1) - 0.5) * step, experience.threshold)
    tilt = np.exp(-20 * np.arange(size) / size)  # it damps what wraps round
    gap = mean * (1 - np.fft.rfft(-np.diff(law.sf(edges)) / law.sf(edges[0]) * tilt))
    total = np.fft.irfft((1 + gap / 25) ** -25 if is_overdispersed else np.exp(-gap)) / tilt
    return np.append(largest, step * np.searchsorted(total[: size // 2].cumsum(), kept))


def periods(count=100, model=None, laws=LAWS):
    """The 10-year and the 200-year figure of the largest claim, and then of the total."""
    years, rows = np.array([10, 200]), []
    for seed in range(count):
        law = laws[seed % len(laws)]
        experience, rate = listing(law, np.random.default_rng([27, seed]), seed % 2)
        analysis = phjax.analyse(experience.claims, model, seed=seed)
        _, *found = risk.return_periods(analysis, experience, years, seed=seed)
        figures = np.hstack([[one.value, one.lower, one.upper] for one in found])
        rows.append(figures / true_periods(experience, law, rate, seed % 2, years))
        if (seed + 1) % 20 == 0 or seed + 1 == count:
            ours, lower, upper = np.transpose(rows, (1, 0, 2))
            print(
                f"{seed + 1} listings: 95% intervals held {((lower <= 1) & (upper >= 1)).sum(0)}; "
                f"too low {(upper < 1).sum(0)}; median ratio to the truth "
                f"{np.median(ours, 0).round(2)}",
                flush=True,
            )


def named_periods(count=60):
    periods(count, LOMAX, LAWS[:1])


def norwegian(first, target):
    """The years from `first` up to `target`, in its money; and its own losses."""
    (year, loss), (years, index) = (
        np.loadtxt(DATA / f"norwegian_{name}.csv", delimiter=",", skiprows=1).T
        for name in ("fire", "prices")
    )
    past, listed = (year >= first) & (year < target), (years >= first) & (years <= target)
    claims = phjax.Claims(loss[past], dates=year[past].astype(int).astype(str).astype("M8[Y]"))
    table = {"Year": years[listed], "Index": index[listed], "Threshold": 500 + 0 * index[listed]}
    return phjax.Experience(claims, table), loss[year == target]


def backtest():
    """Where each outcome fell in its predictive law; at an atom, the middle of the jump."""
    layers = [Layer(limit=x, attachment=x) for x in (5e3, 2e4, 5e4)]
    print("year", *(layer.name for layer in layers), "trend in counts", sep=" | ")
    for target in range(1983, 1993):
        experience, losses = norwegian(1972, target)
        analysis, cells = phjax.analyse(experience.claims), []
        for price in risk.price(analysis, experience, layers):
            paid = price.layer.on_claims(losses).sum()
            below = price.ceded.cdf(paid * (1 - 1e-9) - 1e-9)
            place = (below + price.ceded.cdf(paid)) / 2
            cells.append(f"{paid / 1e3:.0f} for {price.expected_loss / 1e3:.0f}: {place:.0%}")
        counts = risk.claim_frequency(experience, source=analysis)
        print(
            target,
            *cells,
            f"{counts.trend:+.1%} (p {counts.trend_p_value:.2f})",
            sep=" | ",
            flush=True,
        )


def simulated_payments(law, rate, layers, years, rng):
    """A lean simulation of one draw: only the claims that reach the tower, from a table."""
    reach, depths = float(law.sf(layers[0].attachment)), np.linspace(0, 20, 1024)
    amounts = np.asarray(law.quantile(1 - reach * np.exp(-depths)))

    def run():
        year = np.repeat(np.arange(years), rng.poisson(rate * reach, years))
        y = np.interp(rng.exponential(size=year.size), depths, amounts)
        return np.array([one.on_year(np.bincount(year, one.on_claims(y), years)) for one in layers])

    return run(), seconds(run, 3)


def speed():
    experience, _ = norwegian(1982, 1992)
    layers = [
        Layer(limit=x, attachment=x, reinstatements=[1, 1, 0.5]) for x in 25e3 * 2.0 ** np.arange(5)
    ]
    analysis = phjax.analyse(experience.claims)
    fitting = seconds(lambda: phjax.analyse(experience.claims), 2)
    pricing = seconds(lambda: risk.price(analysis, 700, layers, draws=1000).premium, 3)
    whole = seconds(lambda: risk.price(analysis, experience, layers).premium, 3)
    # The error of a draw's price is measured against the same law's on a grid 32 times as fine.
    tower = risk.price(analysis, 700, layers, draws=1000)
    laws = analysis.posterior._over(lambda law: law, draws=1000)
    errors, spreads, costs = [], [], []
    for i in range(0, 250, 25):
        law = taken(laws, (0, i))
        exact = np.array([one.expected_loss for one in risk.price(law, 700, layers)])
        paid, spent = simulated_payments(law, 700, layers, 200_000, np.random.default_rng(i))
        errors.append([one.draws[i] for one in tower] - exact)
        spreads.append(paid.var(1))
        costs.append(spent / paid.shape[1])
    error, variance = np.sqrt(np.mean(np.square(errors), 0)), np.mean(spreads, 0)
    means = np.array([one.expected_loss for one in tower])
    print(f"Fit {fitting:.2f} s; 1,000 draws {pricing:.2f} s; 4,000 with their rates {whole:.2f} s")
    print(f"Error of a draw's price, over the layer's: {error / means}")
    for label, years in (
        ("each draw as accurately", 1000 * np.min(variance / error**2)),
        ("each draw to 1%", 1000 * np.max(variance / (0.01 * means) ** 2)),
        ("only the mean over draws, to 0.1%", np.max(variance / (0.001 * means) ** 2)),
    ):
        print(
            f"Simulating {label}: {years:.2g} years, "
            f"{years * np.mean(costs) / pricing:,.0f} times as long"
        )
    verdict(
        "Simulation to the same accuracy",
        1000 * np.min(variance / error**2) * np.mean(costs) / pricing,
        100,
    )
    verdict("The tower's time over the fit's", pricing / fitting, 1, at_most=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = coverage, named, periods, named_periods, backtest, speed
    {study.__name__: study for study in studies}[sys.argv[1]](*map(int, sys.argv[2:]))
