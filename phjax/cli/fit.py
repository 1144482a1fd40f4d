"""`phjax fit` and `phjax demo`."""

import argparse
import os
from typing import Any

from phjax._text import table
from phjax.cli import options, output, reading

EXAMPLES = """examples:
  phjax fit claims.csv
  phjax fit claims.csv --family logph --phases 2 --bayes
  phjax fit claims.xlsx --column Loss --truncated-below Deductible --limit Limit --layer 5e6xs1e6
  phjax fit claims.csv --bayes --report report.html --save model.phjax"""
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
        help="sample the posterior; with no family named, average over models",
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
    claims, ranking = reading.claims_from(args), None
    if model is None:
        ranking = phjax.select(
            claims, criterion=args.criterion, method=args.method, seed=args.seed, **choices
        )
    result = (
        ranking.best
        if ranking
        else phjax.fit(claims, model, args.method, args.seed, atoms=args.atoms)
    )
    if args.bayes:
        result = phjax.posterior(claims, ranking or result, seed=args.seed)
    return _delivered(
        args, result, ranking, "standard input" if args.file == "-" else os.path.basename(args.file)
    )


def run_demo(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(None, args.report, args.save)
    result = phjax.posterior(
        phjax.datasets.example(), phjax.Model("loglogistic", 2), seed=args.seed
    )
    return _delivered(args, result, None, "simulated example claims", _DEMO)


def _delivered(
    args: argparse.Namespace, result: Any, ranking: Any, name: str, note: str = ""
) -> str:
    """Write the files that were asked for, and return what to print."""
    from phjax.io import atomic, save
    from phjax.report.record import record_of

    if args.save:
        save(result, args.save)
    record = record_of(result, args.levels, args.layer, ranking)
    record["notes"] = [note, *record["notes"]] if note else record["notes"]
    if args.report:
        from phjax.report.page import page

        text = page(result, record, ranking, name, args.command_line)
        atomic.write(args.report, text.encode("utf-8", "replace"))
    return output.as_json(record) if args.json else as_text(record)


def as_text(record: dict[str, Any]) -> str:
    """A record for the terminal, warnings first."""
    from phjax.report import tables

    blocks = [
        output.paragraphs(*(f"Warning: {warning}" for warning in record["warnings"])),
        output.paragraphs(
            tables.headline(record), tables.scores(record), record["law"], *record["notes"]
        ),
        table(*tables.risk(record)),
        table(*tables.coefficients(record)) if "coefficients" in record else "",
        output.paragraphs(*tables.interval_notes(record)),
        table(*tables.sampler(record)) if "sampler" in record else "",
    ]
    if "selection" in record:
        blocks += [
            output.paragraphs(record["selection"]["reason"]),
            table(*tables.selection(record, 6)),
        ]
    return "\n\n".join(filter(None, blocks))
