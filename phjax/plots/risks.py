"""Risk figures and their uncertainty."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phjax import risk
from phjax._text import percent
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.figures import LEVELS
from phjax.plots import canvas
from phjax.present.rounding import rounded
from phjax.results.posterior import HoldsPosterior, Posterior, as_posterior
from phjax.risk.results import summarise
from phjax.risk.sources import Source
from phjax.risk.totals.return_periods import ReturnPeriods


def posterior(
    post: Posterior | HoldsPosterior, level: float | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a histogram of the draws of the tail index or a VaR, with the median and 95% interval.

    Args:
        post: A posterior or an analysis.
        level: The probability level of the value at risk to plot; None for the tail index.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    post = as_posterior(post)
    post._contents()  # it refuses a posterior that is not of one loss
    if level is None:
        draws = post._stored("tail_index")
    elif level in LEVELS:
        draws = post._stored("VaR")[..., LEVELS.index(level)]
    else:
        draws = risk.value_at_risk(post, level)
    name = "tail index" if level is None else f"VaR {percent(level)}"
    ax = canvas.axes(ax, name, "share of draws", amounts="" if level is None else "x")
    finite = draws[np.isfinite(draws)]
    summary = summarise(draws)
    if finite.size:
        low, first, third, high = np.quantile(finite, [0.002, 0.25, 0.75, 0.998])
        span = low, min(high, third + 6 * (third - first))
        shares = np.full(finite.size, 1 / draws.size)
        ax.hist(finite, 50, range=span, weights=shares, color=canvas.MODEL, alpha=0.6)
        ax.set(xlim=ax.get_xlim(), ylim=(0, 1.3 * ax.get_ylim()[1]))
    median, lower, upper = np.array([summary.value, summary.lower, summary.upper]).tolist()
    mark = functools.partial(ax.axvline, ymax=0.78, color=canvas.DATA)
    middle, *ends = rounded(median, lower, upper)
    mark(median, label=f"median {middle}")
    mark(lower, ls=":", label="95%: {} to {}".format(*ends))
    mark(upper, ls=":")
    infinite = 1 - finite.size / draws.size
    title = f"{infinite:.0%} of draws are inf" if infinite else None
    ax.legend(frameon=False, title=title, loc="upper right")
    return ax


def return_levels(
    source: Source, claim_rate: float, periods: Numbers | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the loss that is exceeded once in a period, against the length of the period.

    Args:
        source: A law, fit, posterior or analysis.
        claim_rate: The mean number of claims in a unit of time, such as a year.
        periods: The return periods, in that unit of time; by default three powers of ten of them.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    first = max(1.0, 2 / claim_rate) if claim_rate > 0 else 1.0
    default = np.geomspace(first, 1000 * first, 32)
    periods = np.asarray(default if periods is None else periods, float)
    ax = canvas.axes(ax, "return period", "loss", "xy", amounts="y")
    canvas.curve(ax, source, periods, lambda law: risk.return_level(law, periods, claim_rate))
    return canvas.with_legend(ax)


def return_periods(periods: ReturnPeriods, *, ax: Axes | None = None) -> Axes:
    """Plot a year's largest claim and its total against their return period, with 95% intervals.

    Args:
        periods: What `risk.return_periods` returns.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    ax = canvas.axes(ax, "return period, years", "amount", "xy", amounts="y")
    order = np.argsort(periods.years)
    years = periods.years[order]
    for label, colour, figures in (
        ("year's total", canvas.MODEL, periods.aggregate),
        ("largest claim", canvas.ACCENT, periods.occurrence),
    ):
        if figures.lower is not None and figures.upper is not None:
            ends = figures.lower[order], figures.upper[order]
            if years.size > 1:
                ax.fill_between(years, *ends, color=colour, alpha=0.15, lw=0)
            ax.vlines(years, *ends, color=colour, alpha=0.4)
        amounts = figures.value[order]
        ax.plot(years[amounts > 0], amounts[amounts > 0], "o-", color=colour, ms=4, label=label)
    has_draws = periods.aggregate.lower is not None
    ax.legend(frameon=False, title="median and 95% interval" if has_draws else None)
    return ax


def aggregate(total: risk.Aggregate | Distribution, *, ax: Axes | None = None) -> Axes:
    """Plot the probability that a period's total loss exceeds each amount, on log axes.

    Args:
        total: What `risk.aggregate` returns.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    levels = 1 - np.geomspace(0.9, 1e-4, 60)
    ax = canvas.axes(ax, "total loss", "chance of a larger total", "xy", amounts="x", chances="y")
    amounts = np.asarray(getattr(total, "predictive", total).quantile(levels))
    canvas.band(ax, amounts[amounts > 0], (1 - levels)[amounts > 0])
    return ax


def ruin(
    source: Source,
    u: Numbers,
    claim_rate: float,
    premium_rate: float,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the probability of ruin against the starting capital, on log axes.

    Args:
        source: A law, fit, posterior or analysis.
        u: An array of starting capitals, in the claims' unit.
        claim_rate: The mean number of claims in a unit of time, such as a year.
        premium_rate: The premium in a unit of time, in the claims' unit.
        ax: The matplotlib axes to draw on; by default new ones.
        **options: Further arguments of `risk.ruin_probability`, such as `method`.
    """
    ax = canvas.axes(ax, "capital", "probability of ruin", "xy", amounts="x", chances="y")
    u = np.asarray(u, float)
    canvas.band(ax, u, risk.ruin_probability(source, u, claim_rate, premium_rate, **options))
    return canvas.with_legend(ax)
