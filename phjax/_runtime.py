"""Threads and progress for long work."""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_listener: contextvars.ContextVar[Callable[[str], None] | None] = contextvars.ContextVar(
    "listener", default=None
)
_cancelled: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "cancelled", default=None
)


@contextlib.contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Send the progress of the work inside to a function."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def progress(message: str | None = None) -> None:
    """Say what is being done. It is also where a thread stops once its caller has failed."""
    cancelled = _cancelled.get()
    if cancelled is not None and cancelled.is_set():
        raise KeyboardInterrupt
    listener = _listener.get()
    if message and listener is not None:
        listener(message)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map on a thread for each core; compiled JAX code runs outside Python's lock.

    Inside such a thread it maps in order, since the cores are already taken.
    """
    items = list(items)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if min(len(items), cores or 1) < 2 or _cancelled.get() is not None:
        return [function(item) for item in items]
    with one_at_a_time() as cancelled, ThreadPoolExecutor(min(cores or 1, 8)) as pool:
        try:
            jobs = [pool.submit(contextvars.copy_context().run, function, item) for item in items]
            return [job.result() for job in jobs]
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise


@contextlib.contextmanager
def one_at_a_time() -> Iterator[threading.Event]:
    """Start no further threads inside: processes that share a mesh must keep in step."""
    event = _cancelled.get() or threading.Event()
    token = _cancelled.set(event)
    try:
        yield event
    finally:
        _cancelled.reset(token)


def once_per_shape(function: Callable[..., Result]) -> Callable[..., Result]:
    """Let one thread make a jitted function's first call, so that two never compile the same."""
    import jax

    locks: dict[object, threading.Lock] = {}
    ready: set[object] = set()

    def call(*arguments: object) -> Result:
        leaves, structure = jax.tree.flatten(arguments)
        key = structure, tuple(getattr(leaf, "shape", ()) for leaf in leaves)
        if key not in ready:
            with locks.setdefault(key, threading.Lock()):
                if key not in ready:
                    result = function(*arguments)
                    ready.add(key)
                    return result
        return function(*arguments)

    return call
