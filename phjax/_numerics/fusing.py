"""Compiling a loop of many small operations into one function of machine code.

On a CPU, XLA hands each operation of a program to a scheduler, and on a hundred points that costs
more than the arithmetic. It does fuse the very smallest loops, by marking a call; larger ones are
given the same mark here. The mark is not a documented feature, so it is used with one version of
JAX only. Version 0.12 is as fast without it. It changes speed alone.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from phjax._runtime import once_per_shape

_NEEDED_BY = (0, 10)  # the last JAX for Python 3.11
_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # a marked call cannot call this library
    "xla_cpu_prefer_vector_width": 512,  # where the processor has such vectors
}


def fusable(function: Callable[..., Any]) -> Callable[[bool], Callable[..., Any]]:
    """`fusable(f)(small)` is f compiled, and fused if `small`. It cannot be called under `jit`.

    Fused code runs on one core, and cannot sort, scatter, call LAPACK or talk to other devices. So
    a user's function is never fused.
    """
    plain = jax.jit(function)

    @jax.jit
    def reading_all(*arguments: Any) -> Any:
        # XLA aborts the process if it finds that a marked call does not need an argument.
        firsts = [leaf.ravel()[0] for leaf in jax.tree.leaves(arguments) if leaf.size]
        return function(*arguments), sum(first.astype(float) for first in firsts)

    @functools.wraps(function)
    def marked(*arguments: Any) -> Any:
        results = reading_all(*arguments)
        return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

    @functools.cache
    def version(small: bool) -> Callable[..., Any]:
        if small and jax.default_backend() == "cpu" and jax.__version_info__[:2] == _NEEDED_BY:
            fused = jax.jit(marked, compiler_options=_OPTIONS)
            return once_per_shape(lambda *arguments: fused(*arguments)[0])
        return once_per_shape(plain)

    return version
