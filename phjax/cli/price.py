"""`phjax price`."""

import argparse
from collections.abc import Sequence
from typing import Any

from phjax._errors import InputError
from phjax.cli import options, output, reading

EXAMPLES = """examples:
  phjax price claims.csv --truncated-below 1e6 --inflation 4% --layer 5e6xs5e6
  phjax price claims.csv --years years.csv --layer 50xs30 --reinstatements 100%,50% \\
      --layer 120xs80 --reinstatements none --table price.xlsx --report price.html
  phjax price claims.csv --layer infxs0 --aggregate-deductible 900 --aggregate-limit 500

Annual terms go with the --layer before them; those before the first go with every layer."""


class _Term(argparse.Action):
    """Keeps an annual term under the number of layers that came before it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        key = len(namespace.layer), self.dest
        if key in namespace.terms:
            parser.error(
                f"{option_string} is given twice for one layer. Put each after its --layer"
            )
        namespace.terms = namespace.terms | {key: values}


def _share(text: str) -> float:
    """4% or 0.04."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a rate such as 50% or 0.5") from None


def _reinstatements(text: str) -> list[float]:
    parts = [] if text.lower() == "none" else text.lower().replace("free", "0%").split(",")
    rates = [_share(part.strip()) for part in parts]
    if len(parts) == 1 and "%" not in parts[0] and rates[0] % 1 == 0 and rates[0] != 1:
        raise argparse.ArgumentTypeError(
            f"{text} may be a number of reinstatements or a price. List each one's price, as "
            "100%,100% or free; or write none"
        )
    return rates


def add(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the treaty")
    options.add_measures(group, "of a year's quantiles")
    for flag, kind, metavar, text in (
        ("--aggregate-deductible", float, "X", "the first part of a year's sum, which is not paid"),
        ("--aggregate-limit", float, "X", "the most that is paid in a year"),
        (
            "--reinstatements",
            _reinstatements,
            "RATES",
            "as 100%%,50%%, or none; default: any, free",
        ),
    ):
        group.add_argument(flag, type=kind, action=_Term, metavar=metavar, help=text)
    group = parser.add_argument_group("the years")
    group.add_argument(
        "--years",
        metavar="FILE",
        help="a table of Year, and any of Index, Exposure, Threshold, Development and Count "
        "development; its last row is the year to price",
    )
    group.add_argument("--inflation", type=_share, metavar="RATE", help="a year, in place of Index")
    reading.add_arguments(parser)
    options.add_fitting(options.add_model(parser))
    group = parser.add_argument_group("the results")
    group.add_argument("--table", metavar="FILE.xlsx|.csv", help="write the figures as a table")
    options.add_report(group)
    parser.set_defaults(run=run, terms={}, dates=True)


def run(args: argparse.Namespace) -> str:
    import phjax
    from phjax.analysis import quote, quote_tables
    from phjax.io import atomic, spreadsheet
    from phjax.risk.pricing import check_known

    if not args.layer:
        raise InputError("There is no layer to price. Give one, as in --layer 50xs30.")
    layers = [
        phjax.risk.Layer(
            limit=limit,
            attachment=attachment,
            **{name: value for (place, name), value in args.terms.items() if place in (0, i)},
        )
        for i, (limit, attachment) in enumerate(args.layer, 1)
    ]
    for source in (args.file, args.years):
        options.check_outputs(source, args.report, args.table)
    if args.table:
        spreadsheet.check_name(args.table)
    search = options.chosen_search(args)
    # With no deductibles among the claims, it is the years' thresholds that are added back.
    by_year = args.gross_up and args.truncated_below is None
    args.gross_up &= not by_year
    experience = phjax.Experience(
        reading.claims_from(args),
        args.years,
        inflation=args.inflation,
        gross_up=by_year,
        decimal=args.decimal,
    )
    check_known(layers, experience.threshold)
    claims, name = experience.claims, reading.name(args)
    analysis = phjax.analyse(
        claims, search(claims), bayes=args.bayes, seed=args.seed, max_seconds=args.max_seconds
    )
    record = quote.quote(analysis, experience, layers, args.levels)
    record |= {
        "unit": args.unit,
        "read": args.read,
        "notes": [reading.account(args), *args.read["notes"]],
    }
    if args.table:
        from phjax.report.sheets import sheets

        with output.writing(args):
            spreadsheet.write(args.table, sheets(record, name, args.command_line))
    if args.report:
        from phjax.report.page import price_page

        with output.writing(args):
            atomic.write(
                args.report, price_page(analysis, experience, record, name, args.command_line)
            )
    return output.as_json(record) if args.json else quote_tables.as_text(record)
