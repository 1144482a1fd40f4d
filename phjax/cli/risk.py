"""`phjax risk`."""

import argparse

import phjax
from phjax._errors import InputError
from phjax.cli import options, output
from phjax.present.risk import risk_document

EXAMPLES = """examples:
  phjax risk model.phjax --levels 0.995,0.999 --layer 50xs10
  phjax risk model.phjax --claim-rate 197 --layer 50xs10 --return-periods 10,100,200
  phjax risk model.phjax --claim-rate 197 --premium-rate 900 --capital 2000 --ruin-target 0.01"""


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("saved", metavar="SAVED", help="a file from --save, or phjax.save")
    options.add_measures(flag := options.Flags(parser, "one claim"))
    options.add_increased_limits(flag)
    options.add_maximum_loss(flag)
    flag = options.Flags(parser, "a year's claims")
    flag("--claim-rate --frequency X", "claims a year; adds the aggregate loss", type=float)
    flag("--claim-variance X", "of their number, if it is above the mean", type=float)
    options.add_return_periods(flag)
    flag("--premium-rate X", "premium a year, for ruin", type=float)
    flag("--capital U,V", "give the probability of ruin at these", type=options.numbers)
    flag("--ruin-target P", "give the capital for this probability", type=float)
    parser.set_defaults(run=run)


def _check(args: argparse.Namespace) -> None:
    ruin = args.capital is not None or args.ruin_target is not None
    if ruin != (args.premium_rate is not None) or (ruin and args.claim_rate is None):
        raise InputError("Ruin needs --claim-rate, --premium-rate, and --capital or --ruin-target.")
    if args.return_periods and args.claim_rate is None:
        raise InputError("--return-periods needs --claim-rate, the number of claims a year.")
    if args.claim_variance is not None and (args.claim_rate is None or ruin):
        raise InputError(
            "--claim-variance goes with --claim-rate, and not with ruin, whose claims are Poisson."
        )


def _check_not_joint(fit: "phjax.Fit") -> None:
    if fit.model.takes is phjax.JointClaims:
        raise InputError(
            "This file holds a fit of several columns, and phjax risk is for one loss. Give "
            "--levels and --layer to phjax fit, or fit and save a column of totals."
        )


def run(args: argparse.Namespace) -> str:
    from phjax.workflows.analysis.analysed_fit import AnalysedFit
    from phjax.workflows.analysis.risk_sheet import RiskSheet

    _check(args)
    source = phjax.load(args.saved)
    source = source.analysis if isinstance(source, AnalysedFit) else source
    source = source.best if isinstance(source, phjax.Ranking) else source
    if isinstance(source, phjax.Fit | phjax.Posterior | phjax.Analysis):
        _check_not_joint(source._best)
    sheet = RiskSheet(source, args.levels, args.layer, args.maximum_loss)
    if args.increased_limits:
        sheet.add_increased_limits(args.increased_limits)
    if args.claim_rate is not None:
        sheet.add_years(args.claim_rate, args.claim_variance, args.return_periods, args.seed)
        if args.capital is not None:
            sheet.add_ruin(args.capital, args.claim_rate, args.premium_rate)
        if args.ruin_target is not None:
            sheet.add_required_capital(args.ruin_target, args.claim_rate, args.premium_rate)
    return output.shown(args, sheet.to_dict(), risk_document)
