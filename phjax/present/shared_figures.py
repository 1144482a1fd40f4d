"""Tables of the figures that `phjax price` and `phjax risk` both give."""

from phjax._text import chance, money, number, percent
from phjax.present.document import Sheet, Table
from phjax.present.rounding import significant
from phjax.present.wording import Record, cells, ranged

_PERIODS = "A year passes each amount once in so many years."
_MEDIANS = "Each figure is the median over the draws"
_PREDICTIVE = "Predictive quantiles mix in the doubt about the fit, unlike medians over the draws."
_PERIOD_NAMES = {"occurrence": "largest claim", "aggregate": "year's total"}


def quantiles(row: Record) -> dict[str, float]:
    """The amounts that a year stays within, by their levels."""
    return {percent(one["level"]): one["amount"] for one in row["quantiles"]}


def spread_out(name: str, figure: Record) -> dict[str, float | None]:
    """A figure and the ends of its interval, as columns of a sheet."""
    return {name: figure["estimate"]} | {f"{name}, {x} 95%": figure[x] for x in ("lower", "upper")}


def annual_table(annual: Record, has_draws: bool = True) -> Table:
    """The mean and the predictive quantiles of the gross, ceded and net year."""
    rows = [
        (name, significant(row["mean"]), *map(significant, quantiles(row).values()))
        for name, row in annual.items()
    ]
    gross = annual["gross"]
    if not has_draws:
        return Table(("the year", "mean", *quantiles(gross)), rows)
    note = _PREDICTIVE
    if (infinite := gross.get("probability_of_infinite_mean")) is not None:
        note += f" The gross mean is a median; its chance of being infinite is {chance(infinite)}."
    return Table(("the year, predictive", "mean", *quantiles(gross)), rows, note=note)


def tvar_tables(annual: Record, has_draws: bool = True) -> list[Table]:
    """The TVaR of the gross and the net year, if the record has them."""
    if not (years := {name: row["tvar"] for name, row in annual.items() if "tvar" in row}):
        return []
    title = "the year, median" if has_draws else "the year"
    levels = (f"TVaR {percent(figure['level'])}" for figure in years["gross"])
    return [Table((title, *levels), [(name, *map(ranged, row)) for name, row in years.items()])]


def periods_table(periods: list[Record]) -> Table:
    """A row for each return period, with the past years' own figures where they show one."""
    columns = [[f"{money(row['years'])} years" for row in periods]]
    header = ["return period"]
    has_draws = periods[0]["aggregate"]["lower"] is not None
    for key, name in _PERIOD_NAMES.items():
        estimates, intervals = zip(*(cells(row[key]) for row in periods), strict=True)
        past = [row.get(f"sample_{key}") for row in periods]
        own = {name: list(estimates)}
        if has_draws:
            own["95% interval"] = list(intervals)
        if any(x is not None for x in past):
            own["sample"] = list(map(number, past))
        header += own
        columns += own.values()
    note = f"{_PERIODS} {_MEDIANS}." if has_draws else _PERIODS
    return Table(header, list(zip(*columns, strict=True)), note=note)


def limits_table(limits: list[Record]) -> Table:
    """Each limit's factor over the first."""
    rows = [(money(row["limit"]), *cells(row["factor"])) for row in limits]
    return Table(("limit", "increased-limit factor", "95% interval"), rows, note=f"{_MEDIANS}.")


def asked_for(record: Record) -> list[Table]:
    """The return periods and the increased limits of a price, if it has them."""
    layouts = {"return_periods": periods_table, "increased_limits": limits_table}
    return [layout(record[key]) for key, layout in layouts.items() if key in record]


def sheets(record: Record) -> dict[str, Sheet]:
    """Those same figures in full."""
    periods = [
        {"years": row["years"]}
        | {
            k: x
            for key, name in _PERIOD_NAMES.items()
            for k, x in spread_out(name, row[key]).items()
        }
        for row in record.get("return_periods", ())
    ]
    limits = [
        {"limit": row["limit"]} | spread_out("factor", row["factor"])
        for row in record.get("increased_limits", ())
    ]
    return {"Return periods": periods, "Increased limits": limits}
