"""Results to standard output, and progress to standard error."""

import argparse
import contextlib
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TextIO

from phjax._errors import InputError
from phjax.present.document import Document
from phjax.present.text import as_text
from phjax.present.wording import Record
from phjax.runtime.threads import listening

_PROGRESS_WIDTH = 68  # characters of a message, so that the line fits 80 columns
_SECONDS_BETWEEN_LINES = 3  # of progress, in a log
# Control characters, but for tab and newline, which a user's file could send to the terminal.
_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def _put(text: str, stream: TextIO | None) -> OSError | None:
    """Write, whatever the terminal's encoding. A stream that fails is silenced from then on."""
    if stream is None:  # it was closed when the program began
        return None
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), end="", file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return error
    return None


def tell(text: str) -> None:
    """Print to standard error, if anyone is listening. The text may quote a user's file."""
    _put(text.translate(_CONTROLS) + "\n", sys.stderr)


def show(text: str) -> None:
    """Print a result. A reader that has gone, as `head` does, is no fault."""
    error = _put(text.translate(_CONTROLS) + "\n", sys.stdout)
    if error and not isinstance(error, BrokenPipeError):
        tell(text)
        raise InputError(f"Cannot write the result: {error.strerror}. It is printed above instead.")


def shown(args: argparse.Namespace, record: Record, layout: Callable[[Record], Document]) -> str:
    """A record as JSON if that was asked for, and otherwise as the text of its document."""
    return as_json(record) if args.json else as_text(layout(record), args.details)


def as_json(value: object) -> str:
    """Strict JSON: infinity is the string "inf", and what could not be computed is null."""

    def plain(node: object) -> object:
        node = getattr(node, "tolist", lambda: node)()
        if isinstance(node, dict):
            return {key: plain(item) for key, item in node.items()}
        if isinstance(node, list | tuple):
            return [plain(item) for item in node]
        if isinstance(node, float) and not math.isfinite(node):
            return None if math.isnan(node) else str(node)
        return node

    return json.dumps(plain(value), indent=2, allow_nan=False)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """One changing line on a terminal; in a log, a line every few seconds."""
    began = time.monotonic()
    terminal = sys.stderr and sys.stderr.isatty()
    last = -math.inf

    def listener(message: str) -> None:
        nonlocal last
        elapsed = time.monotonic() - began
        if terminal:
            shown = message[:_PROGRESS_WIDTH].translate(_CONTROLS)
            _put(f"\r\033[K[{elapsed:3.0f} s] {shown}", sys.stderr)
        elif elapsed > last + _SECONDS_BETWEEN_LINES:
            last = elapsed
            tell(f"[{elapsed:3.0f} s] {message}")

    try:
        with listening(listener):
            yield
    finally:
        if terminal:
            _put("\r\033[K", sys.stderr)


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Warnings as plain lines, with no file name or line of code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: tell(f"phjax: {message}")
        yield
