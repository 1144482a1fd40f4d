"""The parts of a record in words, as several documents and the warnings need them."""

import math
from typing import Any

from phjax import _text
from phjax._text import number
from phjax.present.rounding import digits_of, rounded, significant

Record = dict[str, Any]


def cells(figure: Record, infinite: str = "inf") -> tuple[str, str]:
    """The estimate, or the words for an infinite one; and the interval, if it says anything."""
    estimate, lower, upper = rounded(figure["estimate"], figure["lower"], figure.get("upper"))
    known = figure["lower"] is not None and figure["lower"] != math.inf
    interval = f"{lower} to {upper}" if known else "-"
    return infinite if figure["estimate"] == math.inf else estimate, interval


def as_precise(value: float | None, figure: Record) -> str:
    """A value that is made from a figure, to as many digits as the figure's interval supports."""
    return significant(value, digits_of(figure["estimate"], figure["lower"], figure["upper"]))


def ranged(figure: Record, infinite: str = "inf") -> str:
    """The estimate, with any interval in brackets."""
    estimate, interval = cells(figure, infinite)
    return estimate if interval == "-" else f"{estimate} ({interval})"


def sample_var(row: Record) -> str:
    """The sample's own VaR, with any interval. These are claims' amounts, and are not rounded."""
    bounds = row.get("sample_var_interval")
    interval = f" ({number(bounds['lower'])} to {number(bounds['upper'])})" if bounds else ""
    return number(row["sample_var"]) + interval


def flagged(text: str, record: Record) -> str:
    """The text, which says so if the record's fit did not converge."""
    return text if record["converged"] else f"{text} (NOT CONVERGED)"


def fitted(model: str, record: Record) -> str:
    """What was fitted, and to how many claims."""
    return flagged(f"{model[0].upper()}{model[1:]}, fitted to {record['n']:,.10g} claims", record)


def layer_name(layer: Record) -> str:
    """A record's layer in the market's words."""
    return _text.layer_name(layer["limit"], layer["attachment"])


def is_flexible(record: Record) -> bool:
    """Whether the answer includes flexible tails, and so allows for every law being wrong."""
    return "wrong tail" in record["allows_for"]


def of_portfolio(record: Record) -> Record:
    """The record, with a regression's portfolio in place of its reference risk."""
    return record | record.get("portfolio", {})


def maximum_note(maximum_loss: float | None) -> list[str]:
    """What a maximum loss means, if there is one."""
    if maximum_loss is None:
        return []
    return [f"No claim costs more than {_text.money(maximum_loss)}: a larger loss counts as that."]
