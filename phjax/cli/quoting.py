"""`phjax price`, once the claims are read: for the whole listing, or for each segment."""

import argparse
from typing import TYPE_CHECKING

import phjax
from phjax._errors import InputError
from phjax.cli import files, groups, options, output, reading
from phjax.present import sheet
from phjax.present.document import Origin
from phjax.present.quote import quote_document
from phjax.present.segments import segments_document
from phjax.present.wording import Record

if TYPE_CHECKING:
    from phjax import Analysis, Claims, Experience
    from phjax.workflows.analysis.quote import Request


def _analysis(
    args: argparse.Namespace, claims: "Claims", experience: "Experience | None", request: "Request"
) -> "Analysis":
    """A new analysis or the saved one, of the experience's claims if there is one."""
    from phjax.workflows.analysis.reuse import as_analysis

    if experience:
        request.check(experience)
        claims = experience.claims
    if args.fit:
        return as_analysis(phjax.load(args.fit), claims, args.seed)
    return options.chosen_analysis(args)(claims)


def _delivered(
    args: argparse.Namespace,
    analysis: "Analysis",
    experience: "Experience | None",
    request: "Request",
    origin: Origin,
) -> Record:
    """Write the saved fit and the report, if asked, and return the record."""
    from phjax.workflows.analysis.quote import quote

    if args.save:
        with files.writing(args):
            phjax.save(analysis, args.save)
    notes = [reading.account(args), *args.read["notes"]]
    record = quote(analysis, experience, request)
    record |= {"unit": args.unit, "read": args.read, "notes": notes}
    if args.report:
        from phjax.report.pages import quote_report

        with files.writing(args):
            files.write_report(args, quote_report(analysis, experience, record, origin))
    return record


def whole(
    args: argparse.Namespace, claims: "Claims", experience: "Experience | None", request: "Request"
) -> str:
    """The text or JSON of one price."""
    origin = reading.origin(args)._replace(read="")  # the notes say it
    analysis = _analysis(args, claims, experience, request)
    record = _delivered(args, analysis, experience, request, origin)
    if args.table:
        files.write(args, args.table, sheet.as_sheets(quote_document(record, origin), args.table))
    return output.shown(args, record, quote_document)


def by_segment(
    args: argparse.Namespace, claims: "Claims", experience: "Experience | None", request: "Request"
) -> str:
    """The text or JSON of a price for each segment, fitted alone."""
    from phjax.workflows.many import each_or_error

    column, parts = groups.split(claims)
    flags = groups.with_own_files(args, list(parts))
    origin = reading.origin(args)._replace(read="")

    def fitted(name: str) -> "tuple[Analysis, Experience | None]":
        segment = experience and experience.segment(column, name)
        return _analysis(flags[name], parts[name], segment, request), segment

    records: dict[str, Record] = {}
    for name, outcome in zip(parts, each_or_error(fitted, list(parts)), strict=True):
        try:
            if isinstance(outcome, InputError):
                raise outcome
            own = origin._replace(name=f"{origin.name}, {column} {name}")
            records[name] = _delivered(flags[name], *outcome, request, own)
        except InputError as error:
            records[name] = {"n": parts[name].n, "converged": False, "error": str(error)}
    record = groups.record_of(args, column, records) | {"unit": args.unit}
    record["notes"] = [reading.account(args), *args.read["notes"]]
    if args.report:
        from phjax.report.pages import segments_report

        files.write_report(args, segments_report(record, origin))
    if args.table:
        files.write(
            args, args.table, sheet.as_sheets(segments_document(record, origin), args.table)
        )
    return output.shown(args, record, segments_document)
