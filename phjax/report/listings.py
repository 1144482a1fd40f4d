"""Tables of the claims themselves."""

import numpy as np

from phjax._text import money, number
from phjax.data.calendar import Calendar
from phjax.data.claims import Claims
from phjax.data.span import grain_of
from phjax.present.document import Table

_LARGEST = 10  # losses that are listed


def spread_of(claims: Claims) -> Table:
    """The number of claims, and some of their quantiles."""
    levels = {"smallest": 0, "median": 0.5, "90%": 0.9, "99%": 0.99, "largest": 1}
    amounts = np.quantile(
        claims.losses, list(levels.values()), weights=claims.weights, method="inverted_cdf"
    )
    counts = f"{claims.n:,.10g}", f"{claims.weights[~claims.exact].sum():,.10g}"
    return Table(("claims", "censored", *levels), [(*counts, *map(number, amounts))], ())


def by_year(claims: Claims) -> list[Table]:
    """Each year's claims and thresholds, if they have dates."""
    if claims.dates is None:
        return []
    years = Calendar().years_of(claims.dates)
    rows = []
    for year in range(years.min(), years.max() + 1):
        in_year = (years == year) & (claims.weights > 0)
        below = claims.truncated_below
        thresholds = [] if below is None else np.unique(below[in_year]).tolist()
        ends = thresholds[:1] + thresholds[1:][-1:]
        count = f"{claims.weights[in_year].sum():,.10g}"
        rows.append((str(year), " to ".join(map(number, ends)) or "-", count))
    return [Table(("year", "threshold", "claims"), rows)]


def largest(claims: Claims, factors: np.ndarray | None = None) -> Table:
    """The largest losses; with `factors`, also as they were before they were indexed."""
    order = np.argsort(-claims.losses * (claims.weights > 0), kind="stable")[:_LARGEST]
    order = order[claims.weights[order] > 0]
    bounds = np.where(claims.exact[order], "", "over ")
    columns = {"largest losses": [str(k + 1) for k in range(order.size)]}
    if claims.dates is not None:
        unit = {"day": "D", "year": "Y"}.get(grain_of(claims.dates), "M")
        columns["when"] = list(map(str, claims.dates[order].astype(f"M8[{unit}]")))
    amounts = {"amount": claims.losses}
    if factors is not None:
        amounts = {"at the time": claims.losses / factors, "as if now": claims.losses}
    for title, x in amounts.items():
        columns[title] = [a + money(b, 6) for a, b in zip(bounds, x[order], strict=True)]
    if (claims.weights[order] != 1).any():
        columns["claims"] = list(map(number, claims.weights[order]))
    return Table(tuple(columns), list(zip(*columns.values(), strict=True)))
