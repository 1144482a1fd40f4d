"""Wall time and CPU time, with compiling apart."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Times(NamedTuple):
    """Seconds on the wall clock, and of CPU time summed over the process's threads."""

    wall: float
    cpu: float


def timed(work: Callable[[], Result]) -> tuple[Result, Times]:
    """The result of some work, and the time that it took."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    return result, Times(time.perf_counter() - wall, time.process_time() - cpu)


def timed_twice(work: Callable[[], Result]) -> tuple[Result, Times, Times]:
    """The result, the time to run, and the time to compile: what the first call took in excess."""
    first = timed(work)[1]
    result, again = timed(work)
    return result, again, Times(max(first.wall - again.wall, 0.0), max(first.cpu - again.cpu, 0.0))
