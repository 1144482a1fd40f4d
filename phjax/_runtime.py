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

    The threads get the caller's JAX settings, such as `jax.default_device`. Inside such a thread
    it maps in order, since the cores are already taken.
    """
    items = list(items)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if min(len(items), cores or 1) < 2 or _cancelled.get() is not None:
        return [function(item) for item in items]
    with one_at_a_time() as cancelled, ThreadPoolExecutor(min(cores or 1, 8)) as pool:
        try:
            work = with_callers_settings(function)
            jobs = [pool.submit(contextvars.copy_context().run, work, item) for item in items]
            return [job.result() for job in jobs]
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise


def with_callers_settings(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """A `with jax.setting(value)` holds on one thread only, so each worker enters it again."""
    import jax

    with ThreadPoolExecutor(1) as fresh:
        ours, theirs = jax.config.values, fresh.submit(lambda: jax.config.values).result()
    changed = {k.removeprefix("jax_"): v for k, v in ours.items() if v != theirs[k]}

    def call(item: Item) -> Result:
        with contextlib.ExitStack() as stack:
            for name in changed.keys() & vars(jax).keys():
                stack.enter_context(getattr(jax, name)(changed[name]))
            return function(item)

    return call


@contextlib.contextmanager
def one_at_a_time() -> Iterator[threading.Event]:
    """Start no further threads inside: processes that share a mesh must keep in step."""
    event = _cancelled.get() or threading.Event()
    token = _cancelled.set(event)
    try:
        yield event
    finally:
        _cancelled.reset(token)
