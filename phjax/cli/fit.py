"""`phjax fit` and `phjax demo`."""

import argparse
import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from phjax._errors import InputError
from phjax.cli import joint, options, output, reading

if TYPE_CHECKING:
    from phjax.analysis.record import Record
    from phjax.analysis.result import Analysis
    from phjax.data.claims import Claims
    from phjax.results.fit import Fit
    from phjax.selection.ranking import Ranking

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
        column, parts = _groups(claims)
        if args.bayes:
            records = _pooled(args, parts)
        else:
            records = _each_alone(args, parts, search, f"{name}, {column}")
        return _groups_shown(args, column, records)
    analysis = phjax.analyse(
        claims, search(claims), bayes=args.bayes, seed=args.seed, max_seconds=args.max_seconds
    )
    return _shown(
        args, _delivered(args, analysis, name, reading.account(args)) | {"read": args.read}
    )


def _suffixes(names: list[str]) -> dict[str, str]:
    """A part of a file name for each group, safe and distinct on any file system."""
    safe = [re.sub(r"[^\w-]+", "_", name)[:40] for name in names]
    distinct = len({name.casefold() for name in safe}) == len(safe)
    return {names[i]: x if distinct else f"{i + 1}-{x}" for i, x in enumerate(safe)}


def _groups(claims: "Claims") -> tuple[str, dict[str, "Claims"]]:
    from phjax.analysis import groups

    column = next(iter(claims.covariates or {}))
    parts = groups.split(claims, column)
    if len(parts) > max(claims.n / 3, 1):
        raise InputError(
            f"Column {column!r} has {len(parts):,} values among {claims.n:,.10g} claims, which "
            "leaves too few in each group. Give --by a column such as the line of business."
        )
    return column, parts


def _pooled(args: argparse.Namespace, parts: dict[str, "Claims"]) -> dict[str, "Record"]:
    from phjax.analysis import pooling
    from phjax.inference.bayes import budget

    if args.save or args.report:
        raise InputError("Pooled groups have no saved file or report. Use --json, or no --bayes.")
    model, choices = options.chosen_model(args)
    models = (
        [model]
        if model
        else choices.get("models")
        or pooling.candidates(None if args.family == "auto" else [args.family], args.phases)
    )
    with budget.limited(args.max_seconds):
        return pooling.pooled_records(parts, models, args.seed, args.levels, args.layer)


def _each_alone(
    args: argparse.Namespace,
    parts: dict[str, "Claims"],
    search: Callable[["Claims"], "Fit | Ranking"],
    title: str,
) -> dict[str, "Record"]:
    import phjax
    from phjax.many import each_or_error

    flags = {name: argparse.Namespace(**vars(args)) for name in parts}
    for name, suffix in _suffixes(list(parts)).items():
        for flag in filter(vars(args).get, ("report", "save")):
            path = Path(getattr(args, flag))
            setattr(flags[name], flag, str(path.with_stem(f"{path.stem}-{suffix}")))
    options.check_outputs(
        args.file, *(p for group in flags.values() for p in (group.report, group.save))
    )

    def analysed(group: "Claims") -> "Analysis":
        analysis = phjax.analyse(group, search(group), seed=args.seed)
        analysis.to_dict()  # the intervals are kept, and found here they are found side by side
        return analysis

    records: dict[str, Record] = {}
    for name, outcome in zip(parts, each_or_error(analysed, list(parts.values())), strict=True):
        records[name] = (
            {"n": parts[name].n, "converged": False, "error": str(outcome)}
            if isinstance(outcome, InputError)
            else _delivered(flags[name], outcome, f"{title} {name}")
        )
    if all("error" in record for record in records.values()):
        name, record = next(iter(records.items()))
        raise InputError(f"No group could be fitted. For {name}: {record['error']}")
    return records


def _groups_shown(args: argparse.Namespace, column: str, records: dict[str, "Record"]) -> str:
    from phjax.analysis import groups

    listed = [{"group": name, **record} for name, record in records.items()]
    if args.json:
        return output.as_json({"read": args.read, "by": column, "groups": listed})
    return f"{reading.account(args)}\n\n{groups.as_text(column, records)}"


def run_demo(args: argparse.Namespace) -> str:
    import phjax

    options.check_outputs(None, args.report, args.save)
    model = phjax.Model("loglogistic", 2)
    analysis = phjax.analyse(phjax.datasets.example(), model, bayes=True, seed=args.seed)
    return _shown(args, _delivered(args, analysis, "simulated example claims", _DEMO))


def _save(analysis: "Analysis", path: str) -> None:
    """Programs load the file as a `Posterior` after --bayes, and otherwise as a `Fit`."""
    from phjax.analysis.result import AnalysedFit
    from phjax.io import save

    if analysis.bayes:
        save(dataclasses.replace(analysis.posterior, warnings=analysis.warnings), path)
    else:
        save(AnalysedFit.of(analysis) if analysis.by_draws else analysis.fit, path)


def _delivered(
    args: argparse.Namespace, analysis: "Analysis", name: str, note: str = ""
) -> "Record":
    """Write the files that were asked for, and return the figures."""
    from phjax.io import atomic

    if args.save:
        with output.writing(args):
            _save(analysis, args.save)
    record = analysis.to_dict(args.levels, args.layer)
    record |= {"unit": args.unit} if args.unit else {}
    if args.report:
        from phjax.report.page import fit_page

        read = " ".join([note, *getattr(args, "read", {}).get("notes", ())])
        with output.writing(args):
            atomic.write(args.report, fit_page(analysis, record, name, read, args.command_line))
    return record | {"notes": [note, *record["notes"]]} if note else record


def _shown(args: argparse.Namespace, record: "Record") -> str:
    from phjax.analysis.tables import as_text

    return output.as_json(record) if args.json else as_text(record)
