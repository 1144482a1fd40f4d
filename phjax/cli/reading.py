"""The command line's flags for reading a claims file."""

import argparse
import os
import warnings

import phjax
from phjax._errors import InputError
from phjax._text import money, plural
from phjax.cli.options import Flags
from phjax.present.document import Origin


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE and the flags that say how to read it. Each is an argument of `read_claims`."""
    parser.add_argument(
        "file", metavar="FILE", help="claims as CSV, text, Excel or Parquet; - for standard input"
    )
    flag = Flags(parser, "the claims")
    meaning = "the column of losses (found if only one fits); for fit, A,B gives a joint law"
    flag("--column NAME", meaning)
    meaning = "smaller losses were not recorded: a deductible or a reporting threshold"
    flag("--truncated-below X|COLUMN", meaning)
    flag("--gross-up", "the amounts are net of that: add it back")
    flag("--limit X|COLUMN", "a loss at or above this is censored there")
    flag("--censored COLUMN", "1, yes or open where the true loss is higher")
    flag("--weights COLUMN", "how many claims each row stands for")
    flag("--covariates A,B", "rating factors", type=names, default=())
    meaning = "read the claims' dates; with no name, the column is found"
    flag("--dates COLUMN", meaning, nargs="?", const=True)
    flag = Flags(parser, "when a file leaves doubt")
    flag("--decimal point|comma", "the decimal mark, where 1,204 reads two ways")
    flag("--date-order", "where 01/02/2024 reads two ways", choices=("dmy", "mdy", "ymd"))
    flag("--totals", "rows that look like totals", choices=("drop", "keep"))
    meaning = "rows with a blank in a column that is read; missing is for a joint law"
    flag("--blanks", meaning, choices=("drop", "missing"))
    flag("--zeros", "losses of 0", choices=("drop", "keep"))
    flag("--negatives", "negative losses; flip reverses all signs", choices=("drop", "flip"))
    flag("--sheet NAME", "the sheet of a workbook, by name or number")
    flag("--header ROW", "the row of column names; 0 for none", type=int)
    flag("--delimiter CHAR", "what separates columns: a character, tab or space")
    flag("--encoding NAME", "the text encoding, such as cp1250")


def add_selection(parser: argparse.ArgumentParser, has_years: bool = True) -> Flags:
    flag = Flags(parser, "the claims that count")
    flag("--above X", "leave out smaller claims, and model those that reach X", type=float)
    if has_years:
        flag("--from-year Y", "the first year that counts", type=int)
        flag("--to-year Y", "the last year that counts", type=int)
    return flag


def selected(args: argparse.Namespace, claims: "phjax.Claims") -> "phjax.Claims":
    """The claims that the flags of `add_selection` keep. Their number is left in `args.read`."""
    from phjax.data.threshold import doubts_about

    if any(window := window_of(args)):
        claims = claims.in_years(*window)
    if args.above is not None:
        for doubt in doubts_about(claims, args.above):
            warnings.warn(doubt, stacklevel=1)
        claims = claims.above(args.above)
    if any(window) or args.above is not None:
        args.read["selected"] = claims.n
    return claims


def window_of(args: argparse.Namespace) -> tuple[int | None, int | None]:
    return getattr(args, "from_year", None), getattr(args, "to_year", None)


def claims_from(args: argparse.Namespace) -> "phjax.Claims":
    """The claims that the parsed flags describe, which must be of one column."""
    if not isinstance(claims := any_claims_from(args), phjax.Claims):
        raise InputError("Only phjax fit takes several columns. Give --column one name.")
    return claims


def any_claims_from(args: argparse.Namespace) -> "phjax.Claims | phjax.JointClaims":
    """The claims that the parsed flags describe. What was read is left in `args.read`."""
    from phjax.data.read.claims import Options, read_with_account

    options = {name: x for name, x in vars(args).items() if name in Options.__annotations__}
    options["dates"] = args.dates or any(window_of(args))
    column = args.column.split(",") if "," in (args.column or "") else args.column
    claims, args.read = read_with_account(args.file, column, **options)
    return claims


def origin(args: argparse.Namespace) -> Origin:
    """The claims file without its folder, the command, and all that was said of the reading."""
    name = "standard input" if args.file == "-" else os.path.basename(args.file)
    return Origin(name, args.command_line, " ".join([account(args), *args.read["notes"]]))


def account(args: argparse.Namespace) -> str:
    """What `claims_from` read, in a sentence."""
    read = args.read
    others = " and ".join(map(repr, read.get("other_columns", ())))
    others = others and f", with {others}"
    kept = f" Claims that count: {read['selected']:,.10g}." if "selected" in read else ""
    return (
        f"Read {plural(read['rows'], 'row')} of column {read['column']!r}, from "
        f"{money(read['smallest'], 7)} to {money(read['largest'], 7)}{others}, and left out "
        f"{plural(read['left_out'], 'row') if read['left_out'] else 'no amount'}.{kept}"
    )
