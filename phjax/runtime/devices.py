"""Which device does the work, and whether it takes many small jobs in threads or in one batch."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Literal, TypeAlias

import jax

from phjax._errors import InputError
from phjax.runtime.float64 import check_float64
from phjax.runtime.meshes import away_from_mesh

Device: TypeAlias = jax.Device  # pyright: ignore[reportInvalidTypeForm]
# Threads; batches with the CPU's likelihood; or batches with the GPU's.
_Way: TypeAlias = Literal["threads", "batches", "gpu"]
_forced: contextvars.ContextVar[_Way | None] = contextvars.ContextVar("way", default=None)


def _chosen() -> Device | str | None:
    return jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]


def current_device() -> Device:
    """Where JAX puts new arrays, on this thread."""
    chosen = _chosen()
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def device_name() -> str:
    """The current device in a few words, as "CPU" or "NVIDIA H100"."""
    return "CPU" if on_cpu() else current_device().device_kind


def on_cpu() -> bool:
    return current_device().platform == "cpu"


def _way() -> _Way:
    return _forced.get() or ("threads" if on_cpu() else "gpu")


@contextlib.contextmanager
def _working(way: _Way) -> Iterator[None]:
    token = _forced.set(way)
    try:
        yield
    finally:
        _forced.reset(token)


def is_batched() -> bool:
    """Whether starts, data sets and chains go in a batch axis."""
    return _way() != "threads"


def is_like_gpu() -> bool:
    """Whether likelihoods are laid out for a GPU, which on a CPU is several times as slow."""
    return _way() == "gpu"


def side_by_side() -> contextlib.AbstractContextManager[None]:
    """As `batched`, but a CPU keeps its own likelihood. It is for work that a mesh shares out."""
    return _working("gpu" if is_like_gpu() else "batches")


@contextlib.contextmanager
def batched(enabled: bool = True) -> Iterator[None]:
    """Inside this block, run starts, data sets and chains side by side, as on a GPU.

    Claims that are fitted or prepared inside it also get the likelihood that a GPU uses. The
    answers are the same up to rounding, which can lead a search to another optimum and a chain to
    other draws. On a CPU it is slower than the threads that it replaces.

    Args:
        enabled: False uses threads in place of batches, even on a GPU.
    """
    with _working("gpu" if enabled else "threads"):
        yield


def using(kind: str) -> contextlib.AbstractContextManager[object]:
    """Work on the first "cpu" or "gpu"; "auto" leaves the choice to `on_best_device`."""
    if kind == "auto":
        return contextlib.nullcontext()
    try:
        return jax.default_device(jax.local_devices(backend=kind)[0])
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()}. Leave out --device; or, for a GPU, install phjax with "
            "the extra for your driver, as in pip install '.[cuda13]'."
        ) from None


@contextlib.contextmanager
def on_best_device(is_large: bool) -> Iterator[None]:
    """Keep a small job on the CPU, unless the user has chosen a device or a way.

    A step of one fit is hundreds of tiny operations, each of which a GPU must launch. A mesh that
    is only set, and not given as an argument, is not used.
    """
    check_float64()
    with contextlib.ExitStack() as stack:
        stack.enter_context(away_from_mesh())
        if not (is_large or on_cpu()) and _chosen() is None and _forced.get() is None:
            with contextlib.suppress(RuntimeError):  # JAX was started without a CPU
                stack.enter_context(jax.default_device(jax.local_devices(backend="cpu")[0]))
        yield
