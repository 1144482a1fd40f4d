"""Past claims as if they happened in the year to price."""

import copy
import os
from collections.abc import Mapping

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full, fold, money, plural, year_ranges
from phjax.data.calendar import Calendar
from phjax.data.claims import Claims
from phjax.data.columns import Column, DataFrame
from phjax.data.listed_years import listed_years
from phjax.data.threshold import could_start_at, reporting_threshold


class Experience:
    """A listing of claims, put in the money of the year to price, with each year's exposure.

    Fit its `claims`, and give the experience itself as the frequency of `risk.price`.

    Args:
        claims: Losses in each year's own money, with dates, months, quarters or years.
        years: A file, data frame or mapping with the column Year, and any of Index, Exposure,
            Threshold (in that year's money), Development (a factor on amounts) and Count
            development. The last row is the year to price. It counts as experience only if it has
            claims; every other row counts, with claims or without. With no table, the year to price
            follows the last claim's.
        inflation: In place of an index, the yearly rise in claim sizes, as 0.04.
        gross_up: Whether the amounts are net of their year's Threshold, which is then added back.
        decimal: The table's decimal mark, "point" or "comma", if 1,050 reads two ways.
        above: Leave out smaller claims, and model those that reach this amount. It is in the money
            of the year to price.
        from_year: The first year that counts.
        to_year: The last year that counts. Neither changes which year is priced.
        year_starts: The month and day on which a year starts, as "07-01". A year is named for the
            calendar year in which it starts.
        trend: The yearly change in the number of claims for a unit of exposure, as 0.02. It is
            carried to the year to price, and is taken as known.

    Attributes:
        claims: The claims in the money of the year to price, each truncated at its own year's
            threshold.
        threshold: The lowest of those thresholds. Nothing is known of smaller losses.
        target: The year to price.
        years: The past years that count as experience.
        factors: For each year, what its amounts were multiplied by: the index's rise, times any
            development.
        thresholds: Each year's threshold in the money of the year to price; the highest, where its
            claims have several.
        exposures: Each year's exposure as a share of that of the year to price, less what is still
            to be reported, and over the rise that `trend` gives from then to the year to price.
        counts: The number of claims in each year.
        rows: For each claim, the position of its year in `years`.
        table: The columns that were given, for the years that count and the year to price.
        assumptions: What was done and taken for granted, in sentences.
        warnings: Doubts about the table or the listing, each with a `code`.
    """

    def __init__(
        self,
        claims: Claims,
        years: str | os.PathLike[str] | Mapping[str, Column] | DataFrame | None = None,
        *,
        inflation: float | None = None,
        gross_up: bool = False,
        decimal: str | None = None,
        above: float | None = None,
        from_year: int | None = None,
        to_year: int | None = None,
        year_starts: str = "01-01",
        trend: float = 0.0,
    ) -> None:
        from phjax.data.years import read_years

        if not isinstance(claims, Claims) or claims.dates is None:
            raise InputError("These claims have no dates. Read them with dates=True, or --dates.")
        remarks = []
        table = None if years is None else read_years(years, decimal, remarks)
        self._calendar = Calendar.starting(year_starts)
        listed = listed_years(claims, table, self._calendar, from_year, to_year)
        self.table = listed.table
        self.years = listed.years
        self.target = int(self.table["Year"][-1])
        self.trend = trend
        self.assumptions = []
        self.warnings = listed.warnings + [Notice("table-of-years", remark) for remark in remarks]
        if self._calendar != Calendar():
            self.assumptions.append(
                f"Each year starts on {year_starts} (month and day) of the year that names it."
            )
        if from_year or to_year:
            self.assumptions.append(f"Only the claims of {year_ranges(self.years)} count.")
        self.factors = self._rises(inflation) * self._column("Development")
        exposures = self._exposures(listed.covered) / self._growth("trend", trend)
        self.exposures = exposures / self._column("Count development")
        developed = [name.lower() for name in self.table if "development" in name.lower()]
        self.assumptions.append(
            f"The table's {' and '.join(developed)} factors bring each year to its ultimate, and "
            "are taken as known."
            if developed
            else "Every claim has been reported, and its amount is final."
        )
        self._assumed_threshold = 0.0
        self._listing = listed.claims, gross_up, above
        self._remarks_on_years = list(self.assumptions), list(self.warnings)
        self._restate(*self._listing)

    def segment(self, column: str, level: str | float) -> "Experience":
        """The experience of one part of the listing, over the same years and exposures.

        Args:
            column: A covariate of the claims, such as the line of business.
            level: Its value in the segment.
        """
        claims, gross_up, above = self._listing
        others = dict(claims.covariates or {})
        if column not in others:  # a header may be in another letter case
            column = next((name for name in others if fold(name) == fold(column)), column)
        if column not in others:
            raise InputError(f"The claims have no column {column!r}. Read them with by={column!r}.")
        if not (inside := others.pop(column) == level).any():
            raise InputError(
                f"No claim of {year_ranges(self.years)} has {column} {level!r}. Give a value that "
                "they have, or more years."
            )
        part = copy.copy(self)
        part.assumptions, part.warnings = map(list, self._remarks_on_years)
        part._listing = claims.replace(covariates=others or None)[inside], gross_up, above
        part._restate(*part._listing)
        return part

    def _restate(self, claims: Claims, gross_up: bool, above: float | None) -> None:
        """Put the claims of the years that count as if now, and find their thresholds."""
        self._place(claims)
        claims, thresholds = self._truncated(claims, gross_up, above)
        self.thresholds = thresholds * self.factors
        self.claims = _indexed(claims, self.factors[self.rows])
        if above is not None:
            self._leave_out_under(above)
        self.threshold = float(np.min(self.claims.truncated_below))  # pyright: ignore[reportArgumentType, reportCallIssue]

    def _place(self, claims: Claims) -> None:
        """Find each claim's year, and each year's number of claims."""
        assert claims.dates is not None
        self.rows = np.searchsorted(self.years, self._calendar.years_of(claims.dates))
        self.counts = np.bincount(self.rows, claims.weights, self.years.size)

    def _leave_out_under(self, amount: float) -> None:
        listed = self.claims
        self.claims = listed.above(amount)
        self.thresholds = np.maximum(self.thresholds, amount)
        self._place(self.claims)
        self.assumptions.append(
            f"Only losses of at least {money(amount)} in the money of {self.target} are "
            f"modelled, which leaves out {plural(listed.n - self.claims.n, 'claim')}."
        )
        if unknown := listed.weights[listed.censored & (listed.losses < amount)].sum():
            text = (
                f"Leaving out {plural(unknown, 'claim')} censored below {money(amount)} "
                "lowers the rate of claims, if their true losses reach that amount. Lower --above."
            )
            self.warnings.append(Notice("censored-below-threshold", text))

    def __repr__(self) -> str:
        return (
            f"Experience({plural(self.claims.n, 'claim')} of {year_ranges(self.years)}, "
            f"as if in {self.target})"
        )

    def _column(self, name: str, with_target: bool = False) -> np.ndarray:
        """A column over the years of experience; ones if the table has none."""
        rows = np.append(np.arange(self.years.size), [-1] * with_target).astype(int)
        values = self.table.get(name, np.ones(self.table["Year"].size))[rows]
        if (blank := np.isnan(values)).any():
            years = year_ranges(np.unique(self.table["Year"][rows][blank]))
            raise InputError(f"The table of years has no {name} for {years}. Fill it in.")
        return values

    def _rises(self, inflation: float | None) -> np.ndarray:
        """The factor by which prices rise from each year to the year to price."""
        if inflation is None:
            index = self._column("Index", with_target=True)
            self.assumptions.append(
                f"Amounts and thresholds are put in the money of {self.target} by the index."
                if "Index" in self.table
                else "There is no inflation: past amounts are taken as they are."
            )
            return index[-1] / index[:-1]
        if "Index" in self.table:
            raise InputError("There is both an Index and a rate of inflation. Give only one.")
        self.assumptions.append(
            f"Amounts and thresholds are put in the money of {self.target} at "
            f"{100 * inflation:.4g}% a year."
        )
        return self._growth("inflation", inflation)

    def _growth(self, name: str, rate: float) -> np.ndarray:
        """What a yearly rate comes to, from each year to the year to price."""
        if not -1 < rate < 1:
            raise InputError(f"{name} = {rate:g} is not a yearly rate. Write 4% as 0.04.")
        return (1.0 + rate) ** (self.target - self.years)

    def _exposures(self, covered: np.ndarray) -> np.ndarray:
        given = self._column("Exposure", True)
        has_column = "Exposure" in self.table
        self.assumptions.append(
            "The number of claims is in proportion to the table's exposure, which must not itself "
            "grow with inflation."
            if has_column
            else f"Every year has the exposure of {self.target}."
        )
        for year, share in zip(self.years[covered < 1], covered[covered < 1], strict=True):
            counted = f"It counts as {share:.2f} of a year."
            effect = "Check that its exposure does too." if has_column else counted
            text = f"The dates cover only {share:.0%} of {year}. {effect}"
            self.warnings.append(Notice("part-of-a-year", text))
        return given[:-1] / given[-1] * (1.0 if has_column else covered)

    def _truncated(
        self, claims: Claims, gross_up: bool, above: float | None
    ) -> tuple[Claims, np.ndarray]:
        """The claims with their truncation points, and each year's highest, in its own money."""
        deductibles = claims.truncated_below
        if "Threshold" in self.table:
            yearly = self._column("Threshold").copy()
        elif gross_up:
            raise InputError("There is nothing to gross up by. Give the table a column Threshold.")
        else:
            yearly = np.full(self.years.size, self._common_threshold(claims, above))
        if gross_up:
            added = yearly[self.rows]
            upper = None if claims.upper is None else claims.upper + added
            claims = claims.replace(losses=claims.losses + added, upper=upper)
            self.assumptions.append("Each year's threshold was added back to its net payments.")
        if (low := claims.exact & (claims.losses < yearly[self.rows])).any():
            row = self.rows[low][0]
            loss = claims.losses[low][0]
            raise InputError(
                f"A loss of {amount_in_full(loss)} is below {amount_in_full(yearly[row])} in "
                f"{self.years[row]}, that year's threshold ({low.sum():,} in all). If these are "
                "net payments, give --gross-up (gross_up=True). Otherwise remove them, or lower "
                "the threshold, which is in each year's own money."
            )
        below = np.maximum(yearly[self.rows], 0.0 if deductibles is None else deductibles)
        np.maximum.at(yearly, self.rows, below)
        if "Threshold" not in self.table:  # an empty year is taken to be like its neighbours
            seen = self.counts > 0
            yearly = np.interp(self.years, self.years[seen], yearly[seen])
        return claims.replace(truncated_below=below), yearly

    def _common_threshold(self, claims: Claims, above: float | None) -> float:
        if claims.truncated_below is not None:
            return 0.0
        threshold = reporting_threshold(claims)
        needed = (
            above or 0.0
        ) / self.factors.max()  # the least that is modelled, in any year's money
        if threshold and could_start_at(claims, needed):
            threshold = min(threshold, needed)
        # A segment with too few claims to show a threshold has that of the whole listing.
        threshold = self._assumed_threshold = threshold or self._assumed_threshold
        if needed and needed >= threshold:
            self.assumptions.append("The listing holds every claim that is large enough to model.")
            return threshold
        if threshold:
            self.warnings.append(
                Notice(
                    "assumed-threshold",
                    f"The smallest loss, {amount_in_full(threshold)}, looks like a reporting "
                    "threshold, and is taken as that of every year, in its own money. Give the "
                    "thresholds, or 0, to overrule this.",
                )
            )
            return threshold
        self.assumptions.append("There is no reporting threshold: the listing holds every claim.")
        return 0.0


def _indexed(claims: Claims, factors: np.ndarray) -> Claims:
    """The claims with every amount multiplied by its claim's factor."""
    amounts = {
        k: getattr(claims, k) for k in ("losses", "upper", "truncated_below", "truncated_above")
    }
    return claims.replace(**{k: x * factors for k, x in amounts.items() if x is not None})
