"""The eigenvalue plot against separate fits, and the aggregate VaR against simulation.

Run as `python -m benchmarks.tail_and_aggregate [STRIDE]`. Every STRIDE-th threshold is fitted on
its own (by default every 4th), and their time is scaled up. It needs ../shared/data.
"""

import sys

import numpy as np

import phjax
from benchmarks.timing import losses, seconds, verdict


def eigenvalue_plot(stride):
    y = losses("danish.csv")
    first = seconds(lambda: phjax.tail.eigenvalue_path(y).estimate)
    path, fast = (
        phjax.tail.eigenvalue_path(y),
        seconds(lambda: phjax.tail.eigenvalue_path(y).estimate, 3),
    )
    model, gains = phjax.Model("logph", 2, fixed={"scale": 1.0}), []

    def separately(positions):
        for i in positions:
            u = np.sort(y)[::-1][path.exceedances[i]]
            fit = phjax.fit(y[y > u] / u, model)
            gains.append(path.log_likelihood[i] - fit.log_likelihood - np.log(y[y > u] / u).sum())

    separately([100])
    positions = range(0, path.exceedances.size, stride)
    slow = seconds(lambda: separately(positions)) * path.exceedances.size / len(positions)
    gains = np.array(gains[1:])
    print(f"{fast:.2f} s ({first:.1f} s the first time) against {slow:.0f} s")
    print(
        f"Of {gains.size} optima, {np.sum(gains > 0.01)} are better and "
        f"{np.sum(gains < -0.01)} worse by over 0.01; worst {gains.min():.2g}"
    )
    verdict("Eigenvalue plot", slow / fast, 50)
    samples = [np.random.default_rng(0).pareto(1.5, n) + 1 for n in (2000, 20_000)]
    small, large = (seconds(lambda y=y: phjax.tail.eigenvalue_path(y).estimate, 3) for y in samples)
    verdict("Ten times the claims", large / small, 15, at_most=True)


def aggregate(years=200_000, rate=200):
    law, rng, found = phjax.MatrixPareto([1.0], [[-1.5]], scale=1.0), np.random.default_rng(0), []

    def exact():
        return phjax.risk.aggregate(law, rate).quantile(0.995)

    def simulate():
        counts = rng.poisson(rate, years)
        found.append(np.add.reduceat(rng.pareto(1.5, counts.sum()), np.cumsum(counts) - counts))

    first, fast, slow = seconds(exact), seconds(exact, 5), seconds(simulate)
    spread = np.sqrt(0.995 * 0.005 / years)
    error = np.diff(np.quantile(found[0], [0.995 - spread, 0.995 + spread]))[0] / 2 / exact()
    slow *= (error / 1e-3) ** 2
    print(
        f"{1e3 * fast:.0f} ms ({first:.1f} s the first time); simulation to a standard "
        f"error of 0.1% would take {slow:,.0f} s"
    )
    verdict("Aggregate 99.5% VaR", slow / fast, 100)


if __name__ == "__main__":
    eigenvalue_plot(int(sys.argv[1]) if len(sys.argv) > 1 else 4)
    aggregate()
