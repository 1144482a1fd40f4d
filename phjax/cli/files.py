"""The files that commands write. A write that fails costs only its own file."""

import argparse
import contextlib
import dataclasses
import os
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING

import phjax
from phjax._errors import InputError
from phjax.present.document import Document, Origin
from phjax.present.html import as_html
from phjax.present.wording import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# File descriptors.
_STDIN = 0
_STDOUT = 1


def check_outputs(source: str | None, *paths: str | None) -> None:
    """Refuse, before any work, to write where that would fail or destroy the input."""
    from phjax.io.atomic import check_writable

    taken = {_identity(_STDIN if source == "-" else source)} if source else set()
    if _identity(_STDOUT) in taken:
        raise InputError("The output is redirected to the input file. Send it to another.")
    for path in filter(None, paths):
        if (target := _identity(str(check_writable(path)))) in taken:
            raise InputError(f"{path} is already the input or another output. Give another name.")
        taken.add(target)


def _identity(file: str | int) -> object:
    """A key that is equal for every name of one file, and for a descriptor that is open on it."""
    file = os.path.expanduser(file) if isinstance(file, str) else file
    with contextlib.suppress(OSError, ValueError):
        if stat.S_ISREG((status := os.stat(file)).st_mode):
            return status.st_dev, status.st_ino
    return file


@contextlib.contextmanager
def writing(args: argparse.Namespace) -> Iterator[None]:
    """A write that fails is reported at the end, so that the other results still get out."""
    try:
        yield
    except InputError as error:
        args.faults.append(error)


def write(args: argparse.Namespace, path: str, content: bytes) -> None:
    from phjax.io import atomic

    with writing(args):
        atomic.write(path, content)


def write_report(args: argparse.Namespace, document: Document) -> None:
    write(args, args.report, as_html(document))


@contextlib.contextmanager
def plot(args: argparse.Namespace, inches: tuple[float, float]) -> Iterator["Figure"]:
    """A figure to draw on, which is then written to the file of --plot."""
    from phjax.plots import canvas

    with writing(args):
        yield (figure := canvas.figure(inches))
        write(args, args.plot, canvas.image(figure, args.plot))


def delivered(args: argparse.Namespace, analysis: "phjax.Analysis", origin: Origin) -> Record:
    """Write the saved result and the report of an analysis, if asked, and return its record."""
    if args.save:
        with writing(args):
            phjax.save(_saved(analysis), args.save)
    record = analysis.to_dict(args.levels, args.layer, maximum_loss=args.maximum_loss)
    record |= {"unit": args.unit} if args.unit else {}
    if args.report:
        from phjax.report.pages import fit_report

        with writing(args):
            write_report(args, fit_report(analysis, record, origin))
    return record


def _saved(analysis: "phjax.Analysis") -> "phjax.Fit | phjax.Posterior":
    """Programs load the file as a `Posterior` after --bayes, and otherwise as a `Fit`."""
    from phjax.workflows.analysis.analysed_fit import AnalysedFit

    if analysis.bayes:
        return dataclasses.replace(analysis.posterior, warnings=analysis.warnings)
    return AnalysedFit.of(analysis) if analysis.by_draws else analysis.fit
