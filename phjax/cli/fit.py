"""`phjax fit` and `phjax demo`."""

import argparse
from typing import TYPE_CHECKING

from phjax._errors import InputError
from phjax.cli import groups, joint, options, output, reading
from phjax.cli.delivery import delivered

if TYPE_CHECKING:
    from phjax.analysis.record import Record

EXAMPLES = """examples:
  phjax fit claims.csv
  phjax fit claims.csv --family logph --phases 2 --bayes
  phjax fit claims.xlsx --column Loss --truncated-below Deductible --limit Limit --layer 5e6xs1e6
  phjax fit claims.csv --by Line
  phjax fit claims.csv --column Loss,ALAE --limit Limit --layer 5e5xs5e5 --plot dependence.png
  phjax fit claims.csv --report report.html --save model.phjax"""
_DEMO = (
    "These 2,000 claims are SIMULATED, from a law that is in none of phjax's families. Its true "
    "tail index is 1.8."
)


def _add_results(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the results")
    options.add_measures(group)
    options.add_report(group)
    group.add_argument(
        "--save", metavar="FILE", help="save the result, for phjax risk or phjax.load"
    )


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    group = options.add_model(parser)
    options.add_fitting(group)
    group.add_argument(
        "--by",
        metavar="COLUMN",
        help="fit each group alone; or with --bayes, draw each towards the rest",
    )
    group.add_argument(
        "--regression",
        default="intensity",
        metavar="WHAT",
        help="what --covariates act on: intensity, scale, shape, or start for a mixture of experts",
    )
    joint.add(parser)
    _add_results(parser)
    parser.set_defaults(run=run)


def add_demo(parser: argparse.ArgumentParser) -> None:
    _add_results(parser)
    parser.set_defaults(run=run_demo)


def run(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(args.file, args.report, args.save, args.plot)
    search, name = options.chosen_search(args), reading.name(args)
    claims = reading.any_claims_from(args, args.by)
    if isinstance(claims, phjax.JointClaims):
        return joint.run(args, claims)
    if args.shared_scale or args.plot:
        raise InputError(
            "--shared-scale and --plot are for several columns, as --column Loss,ALAE."
        )
    if args.by:
        return groups.run(args, claims)
    analysis = phjax.analyse(
        claims, search(claims), bayes=args.bayes, seed=args.seed, max_seconds=args.max_seconds
    )
    return _shown(
        args, delivered(args, analysis, name, reading.account(args)) | {"read": args.read}
    )


def run_demo(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(None, args.report, args.save)
    model = phjax.Model("loglogistic", 2)
    analysis = phjax.analyse(phjax.datasets.example(), model, bayes=True, seed=args.seed)
    return _shown(args, delivered(args, analysis, "simulated example claims", _DEMO))


def _shown(args: argparse.Namespace, record: "Record") -> str:
    from phjax.analysis.tables import as_text

    return output.as_json(record) if args.json else as_text(record)
