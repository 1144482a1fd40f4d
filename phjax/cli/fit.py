"""`phjax fit` and `phjax demo`."""

import argparse
import dataclasses
import os
from typing import TYPE_CHECKING

from phjax.cli import options, output, reading

if TYPE_CHECKING:
    from phjax.analysis.result import Analysis

EXAMPLES = """examples:
  phjax fit claims.csv
  phjax fit claims.csv --family logph --phases 2 --bayes
  phjax fit claims.xlsx --column Loss --truncated-below Deductible --limit Limit --layer 5e6xs1e6
  phjax fit claims.csv --report report.html --save model.phjax"""
_DEMO = (
    "These 2,000 claims are SIMULATED, from a law that is in none of phjax's families. Its true "
    "tail index is 1.8."
)


def _add_results(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the results")
    options.add_measures(group)
    group.add_argument("--report", metavar="FILE.html", help="write a report")
    group.add_argument(
        "--save", metavar="FILE", help="save the result, for phjax risk or phjax.load"
    )


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    group = options.add_model(parser)
    group.add_argument(
        "--method", choices=("auto", "em", "gradient"), default="auto", help="the fitter"
    )
    group.add_argument(
        "--criterion",
        choices=("aic", "aicc", "bic", "cv"),
        default="bic",
        help="for choosing; default: bic",
    )
    group.add_argument(
        "--bayes",
        action="store_true",
        help="draw by NUTS: slower, and exact where the default approximates",
    )
    _add_results(parser)
    parser.set_defaults(run=run)


def add_demo(parser: argparse.ArgumentParser) -> None:
    _add_results(parser)
    parser.set_defaults(run=run_demo)


def run(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(args.file, args.report, args.save)
    model, choices = options.chosen_model(args)
    claims, search = reading.claims_from(args), {"method": args.method, "seed": args.seed}
    searched = (
        phjax.select(claims, criterion=args.criterion, **search, **choices)
        if model is None
        else phjax.fit(claims, model, atoms=args.atoms, **search)
    )
    analysis = phjax.analyse(claims, searched, bayes=args.bayes, seed=args.seed)
    name = "standard input" if args.file == "-" else os.path.basename(args.file)
    return _delivered(args, analysis, name)


def run_demo(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(None, args.report, args.save)
    model = phjax.Model("loglogistic", 2)
    analysis = phjax.analyse(phjax.datasets.example(), model, bayes=True, seed=args.seed)
    return _delivered(args, analysis, "simulated example claims", _DEMO)


def _save(analysis: "Analysis", path: str) -> None:
    """Programs load the file as a `Posterior` after --bayes, and otherwise as a `Fit`."""
    from phjax.analysis.result import AnalysedFit
    from phjax.io import save

    if analysis.bayes:
        save(dataclasses.replace(analysis.posterior, warnings=analysis.warnings), path)
    else:
        save(AnalysedFit.of(analysis) if analysis.by_draws else analysis.fit, path)


def _delivered(args: argparse.Namespace, analysis: "Analysis", name: str, note: str = "") -> str:
    """Write the files that were asked for, and return what to print."""
    from phjax.analysis.tables import as_text
    from phjax.io import atomic

    if args.save:
        _save(analysis, args.save)
    record = analysis.to_dict(args.levels, args.layer)
    record["notes"] = [note, *record["notes"]] if note else record["notes"]
    if args.report:
        from phjax.report.page import page

        text = page(analysis, record, name, args.command_line)
        atomic.write(args.report, text.encode("utf-8", "replace"))
    return output.as_json(record) if args.json else as_text(record)
