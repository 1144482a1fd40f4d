"""The warnings that go with a price."""

from collections.abc import Sequence

import numpy as np

from phjax._notice import Notice
from phjax._text import money, number, plural, year_ranges
from phjax.data.experience import Experience
from phjax.present.wording import Record
from phjax.risk.frequency.rates import Frequency
from phjax.workflows.analysis.cautions import against_burning_cost

# P-values: of a trend, and of years with no claims.
_SIGNIFICANT = 0.05
_UNLIKELY = 1e-3


def on_a_layer(row: Record, largest: float) -> list[Notice]:
    name = row["name"]
    notices = against_burning_cost(name, row["expected_loss"]["estimate"], row)
    if left_out := row["years_left_out"]:
        text = (
            f"The burning cost of {name} leaves out {year_ranges(left_out)}, where the threshold "
            "is above its attachment."
        )
        notices.append(Notice("incomplete-years", text))
    if row["burning_cost_is_minimum"]:
        text = f"The burning cost of {name} is a minimum: censored claims may have cost it more."
        notices.append(Notice("censored-in-layer", text))
    if row["expected_loss_is_median"] and not row["probability_of_infinite_mean"]:
        text = (
            f"With no limit, the expected loss of {name} has no upper bound, though it is finite "
            "in every draw. The figure given is their median. Give the layer a limit."
        )
        notices.append(Notice("infinite-mean", text))
    if row["attachment"] + row["limit"] > largest:
        part = "All" if row["attachment"] >= largest else "Part"
        text = (
            f"{part} of {name} lies above the largest loss, {number(largest)}. That much of its "
            "price rests on how the tail is taken to go on."
        )
        notices.append(Notice("beyond-the-claims", text))
    return notices


def on_the_counts(experience: Experience, frequency: Frequency) -> list[Notice]:
    from scipy.special import pdtr

    notices = []
    empty = experience.counts == 0
    expected = frequency.expected[empty] * experience.claims.n / frequency.expected[~empty].sum()
    if empty.any() and np.exp(-expected.mean()) * experience.years.size < _UNLIKELY:
        text = (
            f"There are no claims in {year_ranges(experience.years[empty])}, where the other years "
            f"suggest {plural(round(expected.sum()), 'claim')}. Such years count, and lower the "
            "price. If the listing does not cover them, take them out of the table."
        )
        notices.append(Notice("empty-years", text))
    last = experience.counts[-1]
    usual = frequency.expected[-1]
    if 0 < last < usual / 2 and pdtr(last, usual) < _UNLIKELY:
        text = (
            f"{experience.years[-1]} has {plural(last, 'claim')}, where {usual:,.0f} are expected. "
            "If more are still to be reported, the price is too low: give a Count development, "
            "or leave the year out with --to-year."
        )
        notices.append(Notice("thin-last-year", text))
    if frequency.trend is not None and (frequency.trend_p_value or 0) < _SIGNIFICANT:
        allowed = (
            "thresholds, exposure and the given trend"
            if experience.trend
            else "thresholds and exposure"
        )
        text = (
            f"Allowing for {allowed}, the number of claims "
            f"{'rises' if frequency.trend > 0 else 'falls'} by {abs(frequency.trend):.1%} a year "
            f"(p = {frequency.trend_p_value:.1g}), and the price does not carry that on. Check the "
            "index, the exposures, and whether the last years are fully reported. To carry a "
            "trend on, give --trend."
        )
        notices.append(Notice("trend-in-counts", text))
    return notices


def on_the_periods(periods: Sequence[float], experience: Experience) -> list[Notice]:
    span = experience.years.size
    if not (beyond := [years for years in periods if years > span]):
        return []
    text = (
        f"The listing has {plural(span, 'year')}, so return periods from {money(min(beyond))} "
        "years up rest on how the tail is taken to go on."
    )
    return [Notice("beyond-the-claims", text)]


def on_the_limits(limits: Sequence[float], largest: float) -> list[Notice]:
    if not (beyond := [limit for limit in limits if limit > largest]):
        return []
    text = (
        f"The largest loss is {number(largest)}, so factors from {money(min(beyond))} up rest on "
        "how the tail is taken to go on."
    )
    return [Notice("beyond-the-claims", text)]
