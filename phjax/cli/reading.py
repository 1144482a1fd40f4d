"""The command line's flags for reading a claims file."""

import argparse
import logging.handlers
import os
from typing import TYPE_CHECKING, Any

from phjax._errors import InputError
from phjax._text import number, plural

if TYPE_CHECKING:
    from phjax.data.claims import Claims
    from phjax.data.observations import JointClaims


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


# Each key is an argument of `read_claims`, and its flag is the same name with dashes.
_COLUMNS: dict[str, dict[str, Any]] = {
    "column": {
        "metavar": "NAME",
        "help": "the column of losses (found if only one fits); for fit, A,B gives a joint law",
    },
    "truncated_below": {
        "metavar": "X|COLUMN",
        "help": "smaller losses were not recorded: a deductible or a reporting threshold",
    },
    "gross_up": {"action": "store_true", "help": "the amounts are net of that: add it back"},
    "limit": {"metavar": "X|COLUMN", "help": "a loss at or above this is censored there"},
    "censored": {"metavar": "COLUMN", "help": "1, yes or open where the true loss is higher"},
    "weights": {"metavar": "COLUMN", "help": "how many claims each row stands for"},
    "covariates": {"metavar": "A,B", "type": _names, "default": (), "help": "rating factors"},
    "dates": {
        "metavar": "COLUMN",
        "nargs": "?",
        "const": True,
        "help": "read the claims' dates; with no name, the column is found",
    },
}
_DOUBTS: dict[str, dict[str, Any]] = {
    "decimal": {"metavar": "point|comma", "help": "the decimal mark, where 1,204 reads two ways"},
    "date_order": {"choices": ("dmy", "mdy", "ymd"), "help": "where 01/02/2024 reads two ways"},
    "totals": {"choices": ("drop", "keep"), "help": "rows that look like totals"},
    "blanks": {
        "choices": ("drop", "missing"),
        "help": "rows with a blank in a column that is read; missing is for a joint law",
    },
    "zeros": {"choices": ("drop", "keep"), "help": "losses of 0"},
    "negatives": {"choices": ("drop", "flip"), "help": "negative losses; flip reverses all signs"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, by name or number"},
    "header": {"metavar": "ROW", "type": int, "help": "the row of column names; 0 for none"},
    "delimiter": {"metavar": "CHAR", "help": "what separates columns: a character, tab or space"},
    "encoding": {"metavar": "NAME", "help": "the text encoding, such as cp1250"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags that say how to read it."""
    parser.add_argument(
        "file", metavar="FILE", help="claims as CSV, text, Excel or Parquet; - for standard input"
    )
    for title, options in (("the claims", _COLUMNS), ("when a file leaves doubt", _DOUBTS)):
        group = parser.add_argument_group(title)
        for name, settings in options.items():
            group.add_argument("--" + name.replace("_", "-"), **settings)


def claims_from(args: argparse.Namespace) -> "Claims":
    """The claims that the parsed flags describe, which must be of one column."""
    from phjax.data.claims import Claims

    if not isinstance(claims := any_claims_from(args), Claims):
        raise InputError("Only phjax fit takes several columns. Give --column one name.")
    return claims


def any_claims_from(args: argparse.Namespace, by: str | None = None) -> "Claims | JointClaims":
    """The claims that the parsed flags describe. The column `by` is their first covariate.

    What was read is left in `args.read`.
    """
    from phjax.data import read

    given = {name: getattr(args, name) for name in (*_COLUMNS, *_DOUBTS)}
    if "," in (args.column or ""):
        given["column"] = args.column.split(",")
    # The reader returns the claims alone, and logs an account of what it read.
    logger, heard = logging.getLogger(read.__name__), logging.handlers.BufferingHandler(2)
    logger.setLevel(logging.INFO)
    logger.addHandler(heard)
    try:
        claims = read.read_claims(args.file, by=by, **given)
    finally:
        logger.removeHandler(heard)
    args.read = heard.buffer[-1].args
    return claims


def name(args: argparse.Namespace) -> str:
    """What to call the claims file, without its folder."""
    return "standard input" if args.file == "-" else os.path.basename(args.file)


def account(args: argparse.Namespace) -> str:
    """What `claims_from` read, in a sentence."""
    read = args.read
    others = "".join(f", with {name!r}" for name in read.get("other_columns", ()))
    return (
        f"Read {plural(read['rows'], 'row')} of column {read['column']!r}, from "
        f"{number(read['smallest'], 7)} to {number(read['largest'], 7)}{others}, and left out "
        f"{plural(read['left_out'], 'row') if read['left_out'] else 'no amount'}."
    )
