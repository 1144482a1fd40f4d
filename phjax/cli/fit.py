"""`phjax fit` and `phjax demo`."""

import argparse

import phjax
from phjax._errors import InputError
from phjax.cli import files, groups, joint, options, output, reading
from phjax.present.document import Origin
from phjax.present.fit import fit_document

EXAMPLES = """examples:
  phjax fit claims.csv
  phjax fit claims.csv --family logph --phases 2 --bayes
  phjax fit claims.xlsx --column Loss --truncated-below Deductible --limit Limit --layer 5e6xs1e6
  phjax fit claims.csv --by Line
  phjax fit claims.csv --column Loss,ALAE --expenses ALAE --limit Limit --layer 5e5xs5e5
  phjax fit claims.csv --column Building,Contents --layer 50xs10 --plot dependence.png
  phjax fit claims.csv --report report.html --save model.phjax"""
_DEMO = (
    "These 2,000 claims are SIMULATED, from a law that is in none of phjax's families. Its true "
    "tail index is 1.8."
)


def _add_results(parser: argparse.ArgumentParser) -> None:
    options.add_measures(flag := options.Flags(parser, "the results"))
    options.add_maximum_loss(flag)
    options.add_report(flag)
    flag("--save FILE", "save the result, for phjax risk or phjax.load")


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    reading.add_selection(parser)
    options.add_fitting(flag := options.add_model(parser))
    flag("--by COLUMN", "fit each group alone; or with --bayes, draw each towards the rest")
    meaning = "what --covariates act on: intensity, scale, shape, or start for a mixture of experts"
    flag("--regression WHAT", meaning, default="intensity")
    flag = options.Flags(parser, "several columns, as --column Loss,ALAE")
    flag("--shared-scale", "the joint law whose extremes come together")
    meaning = "the columns after the first are its expenses: price layers with them, and pro rata"
    flag("--expenses A,B", meaning, type=reading.names, default=())
    flag("--plot FILE.png", "draw the dependence")
    _add_results(parser)
    parser.set_defaults(run=run)


def add_demo(parser: argparse.ArgumentParser) -> None:
    _add_results(parser)
    parser.set_defaults(run=run_demo)


def run(args: argparse.Namespace) -> str:
    files.check_outputs(args.file, args.report, args.save, args.plot)
    analysed = options.chosen_analysis(args)
    claims = reading.any_claims_from(args)
    if isinstance(claims, phjax.JointClaims):
        if any(x is not None for x in (args.above, args.maximum_loss, *reading.window_of(args))):
            raise InputError(
                "--above, --from-year, --to-year and --maximum-loss are for one column of losses."
            )
        return joint.run(args, claims)
    claims = reading.selected(args, claims)
    if args.shared_scale or args.plot or args.expenses:
        raise InputError(
            "--shared-scale, --expenses and --plot are for several columns, as --column Loss,ALAE."
        )
    if args.by:
        return groups.run(args, claims)
    record = files.delivered(args, analysed(claims), reading.origin(args))
    record |= {"notes": [reading.account(args), *record["notes"]], "read": args.read}
    return output.shown(args, record, fit_document)


def run_demo(args: argparse.Namespace) -> str:
    files.check_outputs(None, args.report, args.save)
    model = phjax.Model("loglogistic", 2)
    analysis = phjax.analyse(phjax.datasets.example(), model, bayes=True, seed=args.seed)
    origin = Origin("simulated example claims", args.command_line, _DEMO)
    record = files.delivered(args, analysis, origin)
    return output.shown(args, record | {"notes": [_DEMO, *record["notes"]]}, fit_document)
