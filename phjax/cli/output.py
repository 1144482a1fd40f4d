"""Results to standard output, and progress to standard error."""

import contextlib
import io
import json
import math
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from phjax._runtime import listening

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONTROLS = dict.fromkeys([*range(9), *range(11, 32), *range(127, 160)], "?")


def show(text: str, stream: Any = None) -> None:
    """Print text, which may quote a user's file, whatever the terminal's encoding."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(
        text.translate(_CONTROLS).encode(encoding, "replace").decode(encoding),
        file=stream,
        flush=True,
    )


def as_json(value: Any) -> str:
    """Strict JSON: infinity is the string "inf", and what could not be computed is null."""

    def plain(node: Any) -> Any:
        node = node.tolist() if hasattr(node, "tolist") else node
        if isinstance(node, dict):
            return {key: plain(item) for key, item in node.items()}
        if isinstance(node, list | tuple):
            return [plain(item) for item in node]
        if isinstance(node, float) and not math.isfinite(node):
            return None if math.isnan(node) else str(node)
        return node

    return json.dumps(plain(value), indent=2, allow_nan=False)


@contextlib.contextmanager
def drawing(path: str, inches: tuple[float, float]) -> Iterator["Figure"]:
    """A figure to draw on, which is then written as PDF, SVG or else PNG, by the path's ending."""
    from matplotlib.figure import Figure

    from phjax.io import atomic

    figure, image = Figure(inches, 130, layout="constrained"), io.BytesIO()
    yield figure
    kind = path.rpartition(".")[2].lower()
    figure.savefig(image, format=kind if kind in ("pdf", "svg") else "png")
    atomic.write(path, image.getvalue())


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """One changing line on a terminal; in a log, a line every few seconds."""
    began, terminal = time.monotonic(), sys.stderr.isatty()
    last = -math.inf

    def listener(message: str) -> None:
        nonlocal last
        elapsed = time.monotonic() - began
        if terminal:
            print(f"\r\033[K[{elapsed:3.0f} s] {message[:68]}", end="", file=sys.stderr, flush=True)
        elif elapsed > last + 3:
            last = elapsed
            show(f"[{elapsed:3.0f} s] {message}", sys.stderr)

    try:
        with listening(listener):
            yield
    finally:
        if terminal:
            print("\r\033[K", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def showing_warnings() -> Iterator[None]:
    """Warnings as plain lines, with no file name or line of code."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: show(f"phjax: {message}", sys.stderr)
        yield
