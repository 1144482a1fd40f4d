"""The time that samplers may take."""

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

from phjax.distributions.core import checks

SECONDS = 600.0
_deadline: contextvars.ContextVar[float | None] = contextvars.ContextVar("deadline", default=None)


class SpentError(Exception):
    """The time is up."""


@contextlib.contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Give all the sampling inside this long."""
    checks.checked("max_seconds", seconds, lambda x: x > 0, "a time above 0, or inf")
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def left() -> float:
    deadline = _deadline.get()
    return math.inf if deadline is None else max(deadline - time.monotonic(), 0.0)


def is_spent() -> bool:
    return left() == 0
