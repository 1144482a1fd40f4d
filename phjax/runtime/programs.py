"""`jax.jit` whose programs outlive the process, so that a later one need not even trace them.

JAX's own cache is keyed on the lowered program, and lowering takes most of a short run. Here the
key is what the program was made from: phjax's numerical code, the libraries' versions, the
processor, JAX's settings, and the arguments' structure and shapes. A program that holds other code,
or a user's prior, has no such key, and is left to `jax.jit`. Only the programs that were used last
are kept in memory.
"""

import collections
import contextlib
import functools
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.core
import jax.extend.backend
import jax.monitoring
import numpy as np
from jax.experimental import serialize_executable

from phjax.runtime import cache as _cache
from phjax.runtime.devices import Device, current_device
from phjax.runtime.float64 import check_float64
from phjax.runtime.meshes import explicit_mesh, off_mesh, with_automatic_axes
from phjax.runtime.program_keys import is_keyed, key_of, settings
from phjax.runtime.threads import fewer_collections, interruptibly
from phjax.runtime.users_code import UNWRITABLE, Structure, behaviour_of, users_code_in

Result = TypeVar("Result")
Leaves = Sequence[jax.typing.ArrayLike]


def shape_of(leaf: object) -> Hashable:
    """What a compiled program fixes about an argument."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, False
    if isinstance(leaf, jax.Array):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)  # a key has none
    return type(leaf)


def quick_options(platform: str, is_brief: bool, has_short_sums: bool) -> dict[str, object]:
    """XLA's options that halve the time to compile, and leave the time to run as it was."""
    options: dict[str, object] = {"xla_backend_optimization_level": int(not is_brief)}
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    if has_short_sums:  # splitting each into a tree makes several kernels of one
        options["xla_disable_hlo_passes"] = "tree_reduction_rewriter"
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
    with contextlib.suppress(*UNWRITABLE):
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


def _loaded(key: str, device: Device, count: int) -> jax.stages.Compiled | None:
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

    structure: Structure
    shapes: tuple[Hashable, ...]
    constants: tuple[Hashable, ...]
    settings: tuple[Hashable, ...]
    device: Device | None  # None where only `jax.jit` will do
    mesh: jax.sharding.AbstractMesh | None = None  # if it has explicit axes


def _described(structure: Structure, constants: tuple[Hashable, ...], leaves: Leaves) -> _Call:
    device = current_device()
    config = jax.config.values
    is_elsewhere = jax.sharding.get_abstract_mesh().size or any(
        isinstance(leaf, jax.core.Tracer)
        or (isinstance(leaf, jax.Array) and leaf.sharding.device_set != {device})
        for leaf in leaves
    )
    if is_elsewhere or config["jax_disable_jit"] or config["jax_debug_nans"]:
        return _Call(structure, (), constants, (), None, explicit_mesh(leaves))
    return _Call(structure, tuple(map(shape_of, leaves)), constants, settings(config), device)


class _Slot:
    """One thread fills it while the others wait, so that two never compile the same."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.run: Callable[..., Any] | None = None


class _Shelf:
    """The slots that were used last. Machine code takes memory maps, of which a process has few."""

    def __init__(self, room: int) -> None:
        self.room = room
        self._lock = threading.RLock()
        self._slots: collections.OrderedDict[Hashable, _Slot] = collections.OrderedDict()
        jax.extend.backend.register_backend_cache(self, "phjax's programs")

    def slot(self, key: Hashable) -> _Slot:
        with self._lock:
            self._slots[key] = slot = self._slots.pop(key, None) or _Slot()
            while len(self._slots) > self.room:
                self._slots.popitem(last=False)
        return slot

    def cache_clear(self) -> None:
        """Free the machine code. `jax.clear_caches` calls this."""
        with self._lock:
            self._slots.clear()
        _users_code.cache_clear()


# A user's programs are many and short-lived, and should not push out the others. Nor should the
# traces that are made on the way to one program push out another.
_OURS = _Shelf(256)
_USERS = _Shelf(48)
_TRACES = _Shelf(48)


@functools.lru_cache(64)
def _users_code(*description: Hashable) -> tuple[bool, bool]:
    """Whether structures and constants hold any code of a user's, and any class."""
    found = users_code_in(description)
    return bool(found), any(isinstance(one, type) for one in found)


class cached_jit(Generic[Result]):
    """A pure function of pytrees, compiled. Under a transformation it is just `jax.jit`.

    Any array may be given as NumPy's.

    Args:
        static: The positions of arguments that are constants.
        made_from: For a closure, all that it closes over.
        options: XLA's. A program that has any cannot be called under a transformation.
        is_brief: Whether it does so little that optimising it would cost more than it saves.
        has_short_sums: Whether each of its sums is over one block of points at most.
    """

    def __init__(
        self,
        function: Callable[..., Result],
        static: Sequence[int] = (),
        made_from: object = None,
        options: Mapping[str, object] | None = None,
        is_brief: bool = False,
        has_short_sums: bool = False,
    ) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function
        self._static = tuple(static)
        self._is_brief = is_brief
        self._has_short_sums = has_short_sums
        self._options = dict(options) if options else None
        ours = is_keyed(function.__module__)
        self.identity = function.__module__, function.__qualname__ if ours else function, made_from
        self._jitted = jax.jit(function, static_argnums=static, compiler_options=self._options)

    def __call__(self, *arguments: object, **named: object) -> Result:
        check_float64()
        dynamic = [None if i in self._static else x for i, x in enumerate(arguments)]
        leaves, structure = jax.tree.flatten((dynamic, named))
        constants = tuple(arguments[i] for i in self._static)
        return off_mesh(functools.partial(self._run, structure, constants), leaves)

    def _run(self, structure: Structure, constants: tuple[Hashable, ...], leaves: Leaves) -> Result:
        call = _described(structure, constants, leaves)
        is_users, has_classes = _users_code(self.identity, call.structure, call.constants)
        is_storable = not is_users and call.device is not None
        if not (is_storable or is_users or call.mesh):
            return self._applied(self._jitted, call, leaves)
        shelf = _OURS if is_storable else _TRACES if call.device is None else _USERS
        behaviour = behaviour_of(structure.unflatten(leaves)) if has_classes else ()
        slot = shelf.slot((self, call, behaviour))
        if slot.run is None:
            with slot.lock:
                if slot.run is None:
                    run = self._stored(call, leaves) if is_storable else None
                    run = run or self._jit(call, self._options)
                    result = run(*leaves)
                    slot.run = run
                    return result
        return slot.run(*leaves)

    def _applied(self, function: Callable[..., Result], call: _Call, leaves: Leaves) -> Result:
        arguments, named = call.structure.unflatten(leaves)
        for place, constant in zip(self._static, call.constants, strict=True):
            arguments[place] = constant
        return function(*arguments, **named)

    def _jit(self, call: _Call, options: Mapping[str, object] | None) -> jax.stages.Wrapped:
        """`jax.jit` of the arrays alone. JAX's caches of it go when it does."""

        def flat(*leaves: jax.Array) -> Result:
            return self._applied(self.function, call, leaves)

        flat.__name__ = self.function.__name__
        plain = with_automatic_axes(flat, call.mesh) if call.mesh else flat
        return jax.jit(plain, compiler_options=dict(options) if options else None)

    def _stored(self, call: _Call, leaves: Leaves) -> jax.stages.Compiled | None:
        """The program from the store, to which it is added if need be. None if it has no key."""
        device = call.device
        assert device is not None
        where = device.id, device.device_kind, device.client.platform_version
        described = call._replace(shapes=repr(call.shapes), settings=repr(call.settings))
        if (key := key_of((self.identity, described._replace(device=where)))) is None:
            return None
        if compiled := _loaded(key, device, len(leaves)):
            return compiled
        options = quick_options(device.platform, self._is_brief, self._has_short_sums)
        options |= self._options or {}
        with fewer_collections():
            lowered = self._jit(call, options).lower(*leaves)
        return interruptibly(functools.partial(_compiled, key), lowered)


def brief_jit(function: Callable[..., Result]) -> cached_jit[Result]:
    """As the decorator `cached_jit`, but three times as quick to compile, and slower to run."""
    return cached_jit(function, is_brief=True)


def with_constants(
    *static: int,
) -> Callable[[Callable[..., Result]], cached_jit[Result]]:
    """As `cached_jit`, for a function whose arguments at these positions are static."""
    return lambda function: cached_jit(function, static)
