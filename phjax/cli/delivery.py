"""The files that `phjax fit` writes for one analysis: the saved result and the report."""

import argparse
import dataclasses
from typing import TYPE_CHECKING

from phjax.cli import output

if TYPE_CHECKING:
    from phjax.analysis.record import Record
    from phjax.analysis.result import Analysis


def _save(analysis: "Analysis", path: str) -> None:
    """Programs load the file as a `Posterior` after --bayes, and otherwise as a `Fit`."""
    from phjax.analysis.analysed_fit import AnalysedFit
    from phjax.io import save

    if analysis.bayes:
        save(dataclasses.replace(analysis.posterior, warnings=analysis.warnings), path)
    else:
        save(AnalysedFit.of(analysis) if analysis.by_draws else analysis.fit, path)


def delivered(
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
