"""`phjax price`."""

import argparse
from typing import TYPE_CHECKING

import phjax
from phjax._errors import InputError
from phjax.cli import files, options, quoting, reading
from phjax.present import sheet

if TYPE_CHECKING:
    from phjax.workflows.analysis.quote import Request

EXAMPLES = """examples:
  phjax price claims.csv --truncated-below 1e6 --inflation 4% --layer 5e6xs5e6
  phjax price claims.csv --years years.csv --layer 50xs30 --reinstatements 100%,50% \\
      --layer 120xs80 --reinstatements none --table price.xlsx --report price.html
  phjax price claims.csv --above 5e5 --to-year 2023 --layer 2e6xs1e6 --expenses 10%
  phjax price claims.csv --return-periods 10,100,200 --save model.phjax
  phjax price claims.csv --fit model.phjax --layer 50xs30
  phjax price claims.csv --by Line --increased-limits 1e5,5e5,1e6
  phjax price claims.csv --layer infxs0 --aggregate-deductible 900 --aggregate-limit 500

Annual terms go with the --layer before them; those before the first go with every layer."""
_OF_EXPERIENCE = "inflation", "decimal", "above", "from_year", "to_year", "year_starts", "trend"


class _Term(argparse.Action):
    """Keeps an annual term under the number of layers that came before it."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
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
    options.add_measures(flag := options.Flags(parser, "the treaty"), "of a year's quantiles")
    meaning = "the first part of a year's sum, which is not paid"
    flag("--aggregate-deductible X", meaning, type=float, action=_Term)
    flag("--aggregate-limit X", "the most that is paid in a year", type=float, action=_Term)
    meaning = "as 100%%,50%%, or none; default: any, free"
    flag("--reinstatements RATES", meaning, type=_reinstatements, action=_Term)
    options.add_maximum_loss(flag)
    flag = options.Flags(parser, "other figures, with layers or without")
    options.add_return_periods(flag)
    options.add_increased_limits(flag)
    flag = options.Flags(parser, "the loadings")
    flag("--expenses P", "a share of the technical premium, as 10%%", type=_share, default=0.0)
    flag("--brokerage P", "another share of it", type=_share, default=0.0)
    meaning = "the rate paid on a layer's 99.5%% TVaR less its mean"
    flag("--cost-of-capital P", meaning, type=_share, default=0.0)
    flag = options.Flags(parser, "the years")
    columns = "Year, and any of Index, Exposure, Threshold, Development and Count development"
    flag("--years FILE", f"a table of {columns}; its last row is the year to price")
    flag("--inflation RATE", "a year, in place of Index", type=_share)
    meaning = "a yearly change in the number of claims; write a fall as --trend=-2%%"
    flag("--trend RATE", meaning, type=_share, default=0.0)
    flag("--year-starts MM-DD", "the first day of a treaty year", default="01-01")
    reading.add_arguments(parser)
    reading.add_selection(parser)
    options.add_fitting(flag := options.add_model(parser))
    flag("--by COLUMN", "fit and price each segment alone")
    flag("--fit SAVED", "use the fit that --save kept, of these same claims")
    flag = options.Flags(parser, "the results")
    flag("--table FILE.xlsx|.csv", "write the figures as a table")
    options.add_report(flag)
    flag("--save FILE", "keep the fit, for --fit, phjax risk or phjax.load")
    parser.set_defaults(run=run, terms={}, dates=True)


def _request(args: argparse.Namespace) -> "Request":
    from phjax.risk.treaty.loadings import Loadings
    from phjax.workflows.analysis.quote import Request

    layers = [
        phjax.risk.Layer(
            limit=limit,
            attachment=attachment,
            **{name: value for (place, name), value in args.terms.items() if place in (0, i)},
        )
        for i, (limit, attachment) in enumerate(args.layer, 1)
    ]
    loadings = Loadings(args.expenses, args.brokerage, args.cost_of_capital)
    limits = args.increased_limits or ()
    return Request(layers, args.levels, loadings, args.return_periods, limits, args.maximum_loss)


def _check(args: argparse.Namespace) -> None:
    for source in (args.file, args.years, args.fit):
        files.check_outputs(source, args.report, args.table, args.save)
    if args.table:
        sheet.check_name(args.table)
    names_a_model = options.chosen_model(args) != (None, {"families": None, "phases": None})
    if args.fit and (names_a_model or args.bayes or args.atoms):
        raise InputError("--fit holds its own model. Leave out the flags that name or sample one.")


def run(args: argparse.Namespace) -> str:
    request = _request(args)
    _check(args)
    price = quoting.by_segment if args.by else quoting.whole
    has_years = args.years or args.inflation is not None or args.year_starts != "01-01"
    if not (args.layer or args.return_periods or has_years):
        args.dates = args.dates is not True and args.dates  # increased limits need none
        return price(args, reading.selected(args, reading.claims_from(args)), None, request)
    # With no deductibles among the claims, it is the years' thresholds that are added back.
    by_year = args.gross_up and args.truncated_below is None
    args.gross_up &= not by_year
    claims = reading.claims_from(args)
    given = {name: getattr(args, name) for name in _OF_EXPERIENCE}
    experience = phjax.Experience(claims, args.years, gross_up=by_year, **given)
    if experience.claims.n != claims.n:
        args.read["selected"] = experience.claims.n
    return price(args, claims, experience, request)
