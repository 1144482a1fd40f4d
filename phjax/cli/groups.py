"""The groups of --by, and `phjax fit` of each alone or of all pooled."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from phjax._errors import InputError
from phjax.cli import files, options, output, reading
from phjax.present.groups import groups_document
from phjax.present.text import as_text

if TYPE_CHECKING:
    from phjax import Analysis, Claims
    from phjax.present.wording import Record

_LEAST_MEAN_SIZE = 3  # claims a group; a column with more values is taken for a mistake
_LONGEST_SUFFIX = 40


def run(args: argparse.Namespace, claims: "Claims") -> str:
    """The text or JSON for the groups of the claims' first covariate."""
    column, parts = split(claims)
    records = _pooled(args, claims, parts) if args.bayes else _each_alone(args, parts, column)
    record = record_of(args, column, records)
    if args.report:
        from phjax.report.pages import groups_report

        files.write_report(args, groups_report(column, records, reading.origin(args), args.unit))
    if args.json:
        return output.as_json(record)
    document = groups_document(column, records, unit=args.unit, read=reading.account(args))
    return as_text(document, args.details)


def record_of(args: argparse.Namespace, column: str, records: dict[str, "Record"]) -> "Record":
    """The groups' records as one. It is refused if every group was."""
    if all("error" in record for record in records.values()):
        name, record = next(iter(records.items()))
        raise InputError(f"No group could be fitted. For {name}: {record['error']}")
    listed = [{"group": name, **record} for name, record in records.items()]
    return {"read": args.read, "by": column, "groups": listed}


def with_own_files(args: argparse.Namespace, names: list[str]) -> dict[str, argparse.Namespace]:
    """A copy of the flags for each group, with its name added to those of the files."""
    flags = {name: argparse.Namespace(**vars(args)) for name in names}
    for name, suffix in _suffixes(names).items():
        for flag in filter(vars(args).get, ("report", "save", "fit")):
            path = Path(getattr(args, flag))
            setattr(flags[name], flag, str(path.with_stem(f"{path.stem}-{suffix}")))
    paths = [path for own in flags.values() for path in (own.report, own.save)]
    files.check_outputs(args.file, args.report, *paths)
    return flags


def _suffixes(names: list[str]) -> dict[str, str]:
    """A part of a file name for each group, safe and distinct on any file system."""
    safe = [re.sub(r"[^\w-]+", "_", name)[:_LONGEST_SUFFIX] for name in names]
    distinct = len({name.casefold() for name in safe}) == len(safe)
    return {names[i]: x if distinct else f"{i + 1}-{x}" for i, x in enumerate(safe)}


def split(claims: "Claims") -> tuple[str, dict[str, "Claims"]]:
    """The column that --by named, and the claims of each of its values."""
    from phjax.workflows.analysis import groups

    column = next(iter(claims.covariates or {}))
    parts = groups.split(claims, column)
    if len(parts) > max(claims.n / _LEAST_MEAN_SIZE, 1):
        raise InputError(
            f"Column {column!r} has {len(parts):,} values among {claims.n:,.10g} claims, which "
            "leaves too few in each group. Give --by a column such as the line of business."
        )
    return column, parts


def _pooled(
    args: argparse.Namespace, claims: "Claims", parts: dict[str, "Claims"]
) -> dict[str, "Record"]:
    import phjax
    from phjax.workflows.analysis import pooling

    if args.maximum_loss is not None:
        raise InputError(
            "Pooled groups take no --maximum-loss. Leave out --bayes, to fit each alone."
        )
    model, choices = options.chosen_model(args)
    models = [model] if model else choices.get("models") or pooling.candidates(**choices)
    post = pooling.pooled_posterior(claims, models, args.seed, args.max_seconds)
    if args.save:
        with files.writing(args):
            phjax.save(post, args.save)
    return pooling.pooled_records(post, parts, args.levels, args.layer)


def _each_alone(
    args: argparse.Namespace, parts: dict[str, "Claims"], column: str
) -> dict[str, "Record"]:
    from phjax.workflows.many import each_or_error

    analyse = options.chosen_analysis(args)
    origin = reading.origin(args)
    flags = with_own_files(args, list(parts))

    def analysed(group: "Claims") -> "Analysis":
        analysis = analyse(group)
        analysis.to_dict()  # cached, so the intervals too are found side by side
        return analysis

    records: dict[str, Record] = {}
    notes = " ".join(args.read["notes"])  # the account of the rows is not that of one group
    for name, outcome in zip(parts, each_or_error(analysed, list(parts.values())), strict=True):
        if isinstance(outcome, InputError):
            records[name] = {"n": parts[name].n, "converged": False, "error": str(outcome)}
        else:
            own = origin._replace(name=f"{origin.name}, {column} {name}", read=notes)
            records[name] = files.delivered(flags[name], outcome, own)
    return records
