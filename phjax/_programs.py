"""`jax.jit` whose programs outlive the process, so that a later one need not even trace them.

JAX's own cache is keyed on the lowered program, and lowering takes most of a short run. Here the
key is what the program was made from: phjax's source, the libraries' versions, the processor, JAX's
settings, and the arguments' structure and shapes. A program that holds a user's code or prior has
no such key, and is left to `jax.jit`.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import io
import os
import pickle
import platform
import threading
import types
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.core
import jax.extend.backend
import jax.monitoring
import numpy as np
from jax.experimental import serialize_executable

from phjax import _cache
from phjax._devices import current_device
from phjax._runtime import interruptibly

Result = TypeVar("Result")

_LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "equinox", "numpyro", "optax"
# NumPyro orders a distribution's leaves afresh in each process, so a stored program may swap them.
_KEYED = {"phjax", "builtins", "copyreg", "functools", *_LIBRARIES} - {"numpyro"}
_UNSTORABLE = pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_disable_most_optimizations",
)


@functools.cache
def _environment() -> bytes:
    """All that shapes machine code, apart from the call itself."""
    facts = [platform.python_version(), platform.machine(), os.environ.get("XLA_FLAGS", "")]
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            facts.append(importlib.metadata.version(name))
    try:  # machines that share a home folder may differ in their instructions
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        facts += [line for line in lines if line.startswith(("flags", "Features", "model name"))]
    except OSError:
        facts.append(platform.node())
    return repr(facts).encode() + _SOURCE


# Read now: once the package is upgraded, the files no longer describe this process.
_SOURCE = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).digest()


class _KeyWriter(pickle.Pickler):
    """It writes functions and classes by name, so it refuses those whose source is in no key."""

    def reducer_override(self, obj: object) -> Any:
        named = obj if isinstance(obj, type | types.FunctionType) else type(obj)
        if str(named.__module__).partition(".")[0] not in _KEYED:
            raise pickle.PicklingError(named)
        return NotImplemented


def _key_of(description: object) -> str | None:
    written = io.BytesIO()
    writer = _KeyWriter(written)
    writer.fast = True  # or equal values would be written differently if they were one object
    try:
        writer.dump(description)
    except _UNSTORABLE:
        return None
    return hashlib.sha256(_environment() + written.getvalue()).hexdigest()


def shape_of(leaf: Any) -> Hashable:
    """What a compiled program fixes about an argument."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, False
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)  # a key has none
    return type(leaf)


def _quick_options(platform: str, is_brief: bool) -> dict[str, Any]:
    """XLA's options that halve the time to compile, and leave the time to run as it was."""
    options: dict[str, Any] = {"xla_backend_optimization_level": int(not is_brief)}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    users = os.environ.get("XLA_FLAGS", "")
    return {k: v for k, v in options.items() if platform == "cpu" and k not in users}


@functools.cache
def _link_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. Loading does not."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(1))


def _on_event(event: str, **_: object) -> None:
    """A program that JAX loaded from a user's cache would lose its code if it were stored again."""
    if event == "/jax/compilation_cache/cache_hits":
        _thread.used_jaxs_cache = True


_thread = threading.local()
jax.monitoring.register_event_listener(_on_event)


def _store(key: str, compiled: jax.stages.Compiled) -> None:
    with contextlib.suppress(*_UNSTORABLE):
        code, _, results = serialize_executable.serialize(compiled)
        # Equinox's tree structures do not survive a pickle, though its trees do.
        _cache.write(key, pickle.dumps((code, results.unflatten([0] * results.num_leaves))))


def _compiled(key: str, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a program, and store it under its key."""
    _thread.used_jaxs_cache = False
    compiled = lowered.compile()
    if not _thread.used_jaxs_cache:
        _store(key, compiled)
    return compiled


def _loaded(key: str, device: Any, count: int) -> jax.stages.Compiled | None:
    """The stored program of so many arrays, if there is one that this machine can load."""
    if (stored := _cache.read(key)) is None:
        return None
    if b"lapack" in stored:
        _link_lapack()
    code, results = pickle.loads(stored)
    trees = jax.tree.structure(((0,) * count, {})), jax.tree.structure(results)
    try:
        return serialize_executable.deserialize_and_load(code, *trees, device.client, [device])
    except jax.errors.JaxRuntimeError:
        return None


class _Call(NamedTuple):
    """Calls with equal descriptions share a program."""

    structure: Any
    shapes: tuple[Hashable, ...]
    constants: tuple[Hashable, ...]
    settings: tuple[Hashable, ...]
    device: Any


class _Slot:
    """One thread fills it while the others wait, so that two never compile the same."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.run: Callable[[tuple[Any, ...], list[Any]], Any] | None = None


class Program(Generic[Result]):
    """A pure function of pytrees, compiled. Under a transformation it is just `jax.jit`.

    Any array may be given as NumPy's.

    Args:
        static: The positions of arguments that are constants.
        made_from: For a closure, all that it closes over.
        options: XLA's. A program that has any cannot be called under a transformation.
        is_brief: Whether it does so little that optimising it would cost more than it saves.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        static: Sequence[int] = (),
        made_from: object = None,
        options: Mapping[str, Any] | None = None,
        is_brief: bool = False,
    ) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self._static, self._is_brief = function, tuple(static), is_brief
        self._options = dict(options) if options else None
        ours = function.__module__.startswith("phjax.")
        self.identity = function.__module__, function.__qualname__ if ours else function, made_from
        self._jitted = jax.jit(function, static_argnums=static, compiler_options=self._options)
        self._slots: dict[_Call, _Slot] = {}
        jax.extend.backend.register_backend_cache(self, "phjax's programs")

    def cache_clear(self) -> None:
        """Free the machine code. `jax.clear_caches` calls this."""
        self._slots = {}

    def __call__(self, *arguments: object, **named: object) -> Result:
        leaves, call = self._described(arguments)
        if call is None or named:
            return self._jitted(*arguments, **named)
        slot = self._slots.get(call) or self._slots.setdefault(call, _Slot())
        if slot.run is None:
            with slot.lock:
                if slot.run is None:
                    run = self._made(call, leaves)
                    result = run(arguments, leaves)
                    slot.run = run
                    return result
        return slot.run(arguments, leaves)

    def _described(self, arguments: tuple[Any, ...]) -> tuple[list[Any], _Call | None]:
        """The arrays, and the call; or None where only `jax.jit` will do."""
        dynamic = [None if i in self._static else x for i, x in enumerate(arguments)]
        (leaves, structure), device = jax.tree.flatten(dynamic), current_device()
        for leaf in leaves:
            if isinstance(leaf, jax.core.Tracer) or (
                isinstance(leaf, jax.Array) and leaf.sharding.device_set != {device}
            ):
                return leaves, None
        config: Any = jax.config
        if config.jax_disable_jit or config.jax_debug_nans or jax.sharding.get_abstract_mesh().size:
            return leaves, None
        constants = tuple(arguments[i] for i in self._static)
        settings = tuple(getattr(config, name, None) for name in _SETTINGS)
        return leaves, _Call(structure, tuple(map(shape_of, leaves)), constants, settings, device)

    def _made(self, call: _Call, leaves: list[Any]) -> Callable[[tuple[Any, ...], list[Any]], Any]:
        device = call.device
        where = device.id, device.device_kind, device.client.platform_version
        key = _key_of((self.identity, repr(call.shapes), call._replace(shapes=(), device=where)))
        if key is None:
            return lambda arguments, _: self._jitted(*arguments)
        if (compiled := _loaded(key, device, len(leaves))) is None:
            compiled = interruptibly(functools.partial(_compiled, key), self._lowered(call, leaves))
        return lambda _, leaves: compiled(*leaves)

    def _lowered(self, call: _Call, leaves: list[Any]) -> jax.stages.Lowered:
        def flat(*leaves: Any) -> Any:
            arguments = jax.tree.unflatten(call.structure, leaves)
            for place, constant in zip(self._static, call.constants, strict=True):
                arguments[place] = constant
            return self.function(*arguments)

        flat.__name__ = self.function.__name__
        options = _quick_options(call.device.platform, self._is_brief) | (self._options or {})
        return jax.jit(flat, compiler_options=options).lower(*leaves)


def brief_program(function: Callable[..., Result]) -> Program[Result]:
    """As the decorator `Program`, but three times as quick to compile, and slower to run."""
    return Program(function, is_brief=True)


def with_constants(
    *static: int,
) -> Callable[[Callable[..., Result]], Program[Result]]:
    """As the decorator `Program`, for a function whose arguments at these positions are static."""
    return lambda function: Program(function, static)
