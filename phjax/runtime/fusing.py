"""Compiling a loop of many small operations into one function of machine code.

On a CPU, XLA hands each operation of a program to a scheduler, and on a hundred points that costs
more than the arithmetic. It does fuse the very smallest loops, by marking a call; larger ones are
given the same mark here. The mark is not a documented feature, so it is used with one version of
JAX only. Version 0.12 is as fast without it. It changes speed alone.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from phjax.runtime.devices import on_cpu
from phjax.runtime.programs import cached_jit

_NEEDED_BY = (0, 10)  # the last JAX for Python 3.11
_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",  # a marked call cannot call this library
    "xla_cpu_prefer_vector_width": 512,  # where the processor has such vectors
}


def is_fusing() -> bool:
    """Whether small loops are fused, with this JAX and on this device."""
    return jax.__version_info__[:2] == _NEEDED_BY and on_cpu()


class Loop:
    """A decorator for a pure function that spends its time in one long loop."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._plain = cached_jit(function, has_short_sums=True)
        self.__module__ = function.__module__

        @jax.jit
        def reading_all(*arguments: object) -> tuple[object, object]:
            # XLA aborts the process if it finds that a marked call does not need an argument.
            firsts = [leaf.ravel()[0] for leaf in jax.tree.leaves(arguments) if leaf.size]
            return function(*arguments), sum(first.astype(float) for first in firsts)

        def fused(*arguments: object) -> Any:
            results = reading_all(*arguments)
            return set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")

        self._fused = cached_jit(
            fused, made_from=self._plain.identity, options=_OPTIONS, has_short_sums=True
        )

    def __reduce__(self) -> str:
        """Its name, by which a program that holds it is keyed."""
        return self.function.__qualname__

    def compiled(self, small: bool) -> Callable[..., Any]:
        """The function, fused if `small`. That version cannot be called under `jit`.

        Fused code runs on one core, and cannot sort, scatter, call LAPACK or talk to other
        devices. So a user's function is never fused.
        """
        if small and is_fusing():
            return lambda *arguments: self._fused(*arguments)[0]
        return self._plain
