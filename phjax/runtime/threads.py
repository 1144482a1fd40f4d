"""Threads and progress for long work."""

import contextlib
import contextvars
import gc
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_listener: contextvars.ContextVar[Callable[[str], None] | None] = contextvars.ContextVar(
    "listener", default=None
)
_cancelled: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "cancelled", default=None
)
RARE_COLLECTIONS = 200_000  # new objects between two searches for cycles
_MOST_THREADS = 8
_POLL_SECONDS = 0.1  # between looks for an interrupt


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


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """For work that turns between NumPy and SciPy, whose idle threads slow each other."""
    import scipy.linalg  # noqa: F401  (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


@contextlib.contextmanager
def fewer_collections() -> Iterator[None]:
    """For tracing, which makes many small objects that stay alive, and are searched in vain."""
    first, *others = gc.get_threshold()
    if not 0 < first < RARE_COLLECTIONS:  # another thread has raised it, or the user has
        yield
        return
    gc.set_threshold(RARE_COLLECTIONS, *others)
    try:
        yield
    finally:
        gc.set_threshold(first, *others)


def _free_cores() -> int:
    if _cancelled.get() is not None:
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextlib.contextmanager
def meanwhile(function: Callable[[Item], object], items: Sequence[Item]) -> Iterator[None]:
    """Make these calls on spare cores while the block runs. Their results and faults are lost."""
    if not items or (spare := _free_cores() - 1) < 1:
        yield
        return
    pool = ThreadPoolExecutor(min(spare, 4))
    work = with_callers_settings(function)
    try:
        for item in items:
            pool.submit(work, item)
        yield
    finally:
        pool.shutdown(cancel_futures=True)


def in_parallel(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map on a thread for each core; compiled JAX code runs outside Python's lock.

    The threads get the caller's JAX settings, such as `jax.default_device`. Inside such a thread
    it maps in order, since the cores are already taken.
    """
    items = list(items)
    cores = _free_cores()
    if min(len(items), cores) < 2:
        return [function(item) for item in items]
    with one_at_a_time() as cancelled, ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        try:
            work = with_callers_settings(function)
            jobs = [pool.submit(contextvars.copy_context().run, work, item) for item in items]
            return [job.result() for job in jobs]
        except BaseException:
            cancelled.set()
            pool.shutdown(cancel_futures=True)
            raise


def interruptibly(function: Callable[[Item], Result], item: Item) -> Result:
    """Wait for a long call into compiled code, during which Python would not see Ctrl-C.

    After an interrupt the call runs on in the background, and its result is lost.
    """
    pool = ThreadPoolExecutor(1)
    job = pool.submit(contextvars.copy_context().run, with_callers_settings(function), item)
    pool.shutdown(wait=False)
    while not wait([job], timeout=_POLL_SECONDS).done:
        progress()
    return job.result()


def with_callers_settings(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """A `with jax.setting(value)` holds on one thread only, so each worker enters it again."""
    import jax

    with ThreadPoolExecutor(1) as fresh:
        ours = jax.config.values
        theirs = fresh.submit(lambda: jax.config.values).result()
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
