"""`phjax fit --by`: each group alone, or all pooled."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from phjax._errors import InputError
from phjax.cli import options, output, reading
from phjax.cli.delivery import delivered

if TYPE_CHECKING:
    from phjax.analysis.record import Record
    from phjax.analysis.result import Analysis
    from phjax.data.claims import Claims

_LEAST_MEAN_SIZE = 3  # claims a group; a column with more values is taken for a mistake
_LONGEST_SUFFIX = 40


def run(args: argparse.Namespace, claims: "Claims") -> str:
    """The text or JSON for the groups of the claims' first covariate."""
    from phjax.analysis.groups import as_text

    column, parts = _groups(claims)
    records = _pooled(args, parts) if args.bayes else _each_alone(args, parts, column)
    if args.json:
        listed = [{"group": name, **record} for name, record in records.items()]
        return output.as_json({"read": args.read, "by": column, "groups": listed})
    return f"{reading.account(args)}\n\n{as_text(column, records)}"


def _suffixes(names: list[str]) -> dict[str, str]:
    """A part of a file name for each group, safe and distinct on any file system."""
    safe = [re.sub(r"[^\w-]+", "_", name)[:_LONGEST_SUFFIX] for name in names]
    distinct = len({name.casefold() for name in safe}) == len(safe)
    return {names[i]: x if distinct else f"{i + 1}-{x}" for i, x in enumerate(safe)}


def _groups(claims: "Claims") -> tuple[str, dict[str, "Claims"]]:
    from phjax.analysis import groups

    column = next(iter(claims.covariates or {}))
    parts = groups.split(claims, column)
    if len(parts) > max(claims.n / _LEAST_MEAN_SIZE, 1):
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
    models = [model] if model else choices.get("models") or pooling.candidates(**choices)
    with budget.limited(args.max_seconds):
        return pooling.pooled_records(parts, models, args.seed, args.levels, args.layer)


def _each_alone(
    args: argparse.Namespace, parts: dict[str, "Claims"], column: str
) -> dict[str, "Record"]:
    import phjax
    from phjax.many import each_or_error

    search = options.chosen_search(args)
    # Each group has its own copy of the flags, with its name added to those of the files.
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
        analysis.to_dict()  # cached, so the intervals too are found side by side
        return analysis

    records: dict[str, Record] = {}
    for name, outcome in zip(parts, each_or_error(analysed, list(parts.values())), strict=True):
        records[name] = (
            {"n": parts[name].n, "converged": False, "error": str(outcome)}
            if isinstance(outcome, InputError)
            else delivered(flags[name], outcome, f"{reading.name(args)}, {column} {name}")
        )
    if all("error" in record for record in records.values()):
        name, record = next(iter(records.items()))
        raise InputError(f"No group could be fitted. For {name}: {record['error']}")
    return records
