"""`phjax risk`."""

import argparse

from phjax._errors import InputError
from phjax.cli import options, output

EXAMPLES = """examples:
  phjax risk model.phjax --levels 0.995,0.999 --layer 50xs10
  phjax risk model.phjax --claim-rate 197 --layer 50xs10
  phjax risk model.phjax --claim-rate 197 --premium-rate 900 --capital 2000 --ruin-target 0.01"""


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "saved", metavar="SAVED", help="a file from phjax fit --save, or phjax.save"
    )
    options.add_measures(group := parser.add_argument_group("one claim"))
    group.add_argument(
        "--increased-limits",
        type=options.numbers,
        metavar="BASIC,A,B",
        help="give the factor of each limit over the first",
    )
    group = parser.add_argument_group("a year's claims")
    group.add_argument(
        "--claim-rate",
        "--frequency",
        type=float,
        metavar="X",
        help="claims a year; adds the aggregate loss",
    )
    group.add_argument(
        "--claim-variance", type=float, metavar="X", help="of their number, if it is above the mean"
    )
    group.add_argument("--premium-rate", type=float, metavar="X", help="premium a year, for ruin")
    group.add_argument(
        "--capital",
        type=options.numbers,
        metavar="U,V",
        help="give the probability of ruin at these",
    )
    group.add_argument(
        "--ruin-target", type=float, metavar="P", help="give the capital for this probability"
    )
    parser.set_defaults(run=run)


def _check(args: argparse.Namespace) -> None:
    ruin = args.capital is not None or args.ruin_target is not None
    if ruin != (args.premium_rate is not None) or (ruin and args.claim_rate is None):
        raise InputError("Ruin needs --claim-rate, --premium-rate, and --capital or --ruin-target.")
    if args.claim_variance is not None and (args.claim_rate is None or ruin):
        raise InputError(
            "--claim-variance goes with --claim-rate, and not with ruin, whose claims are Poisson."
        )


def run(args: argparse.Namespace) -> str:
    import phjax
    from phjax.analysis.analysed_fit import AnalysedFit
    from phjax.analysis.risk_sheet import RiskSheet

    _check(args)
    source = phjax.load(args.saved)
    source = source.analysis if isinstance(source, AnalysedFit) else source
    source = source.best if isinstance(source, phjax.Ranking) else source
    sheet = RiskSheet(source, args.levels, args.layer)
    if args.increased_limits:
        sheet.add_increased_limits(args.increased_limits)
    if args.claim_rate is not None:
        sheet.add_years(args.claim_rate, args.claim_variance)
        if args.capital is not None:
            sheet.add_ruin(args.capital, args.claim_rate, args.premium_rate)
        if args.ruin_target is not None:
            sheet.add_required_capital(args.ruin_target, args.claim_rate, args.premium_rate)
    return output.as_json(sheet.to_dict()) if args.json else sheet.as_text()
