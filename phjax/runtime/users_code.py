"""Telling one state of a user's code from another.

JAX keys a program on a function's identity, though a function may read a constant that has since
been edited. So a user's function is known here by what it computes: a function is recorded when its
model or clock is built, and the methods of a user's class are traced afresh at each call.
"""

import functools
import inspect
import io
import pickle
import types
from collections.abc import Callable, Hashable, Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import jax.core
import jax.extend.core
import jax.extend.linear_util
import jax.numpy as jnp
import numpy as np

Result = TypeVar("Result")
Structure: TypeAlias = jax.tree_util.PyTreeDef  # pyright: ignore[reportInvalidTypeForm]

LIBRARIES = "jax", "jaxlib", "numpy", "scipy", "equinox", "numpyro", "optax"
_KNOWN = {"phjax", "builtins", "copyreg", "functools", *LIBRARIES}
UNWRITABLE = pickle.PicklingError, AttributeError, TypeError, ValueError, RuntimeError
# What phjax calls on a user's clock, law, prior or transform: with one amount, and with nothing.
_OF_AN_AMOUNT = (
    *("__call__", "log_rate", "inverse", "log_time", "log_inverse", "typical_rate"),
    *("log_prob", "log_mass", "_log_prob", "_log_tails", "_inner_log_prob", "_inner_log_tails"),
)
_OF_NOTHING = "support", "onset", "_tail_index"


class Mark:
    """Equal only to itself. As a static field, it keeps an object's programs for that object."""


def package_of(thing: object) -> str:
    """The package that defines a function or class, or an object's class."""
    named = thing if isinstance(thing, type | types.FunctionType) else type(thing)
    return str(named.__module__).partition(".")[0]


def is_users(thing: object) -> bool:
    """Whether it is code from outside phjax and its libraries, or a closure that may hold some."""
    is_closure = isinstance(thing, types.FunctionType) and "<locals>" in thing.__qualname__
    return is_closure or package_of(thing) not in _KNOWN


class _Finder(pickle.Pickler):
    """It walks all that a pickle would hold, and stops at a user's code."""

    def __init__(self) -> None:
        super().__init__(io.BytesIO())
        self.found: list[object] = []

    def persistent_id(self, obj: object) -> int | None:
        if not (isinstance(obj, Mark | Recording) or is_users(obj)):
            return None
        self.found.append(obj)
        return 0


def users_code_in(description: object) -> list[object]:
    """The user's functions, classes and marks in tree structures and constants."""
    finder = _Finder()
    try:
        finder.dump(description)
    except UNWRITABLE:
        finder.found.append(description)
    return finder.found


def _digest(part: object) -> Hashable:
    """A program, or a part of one, as a value that is equal for equal computations."""
    if hasattr(part, "eqns"):
        return _digest_of_program(part)  # pyright: ignore[reportArgumentType]
    if isinstance(part, tuple | list):
        return tuple(map(_digest, part))
    if isinstance(part, jax.extend.linear_util.WrappedFun | types.FunctionType):
        return None  # a rule for a derivative, which is wrapped anew in each trace
    return part if isinstance(part, Hashable) else Mark()


def _digest_of_value(value: jax.typing.ArrayLike) -> Hashable:
    if isinstance(value, jax.core.Tracer):
        return Mark()
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.shape, array.dtype, array.tobytes()


def _digest_of_program(program: jax.extend.core.ClosedJaxpr) -> Hashable:
    body = getattr(program, "jaxpr", program)
    numbers: dict[object, int] = {}

    def names(atoms: Sequence[jax.extend.core.Var | jax.extend.core.Literal]) -> Hashable:
        return tuple(
            _digest_of_value(atom.val)
            if isinstance(atom, jax.extend.core.Literal)
            else (numbers.setdefault(atom, len(numbers)), atom.aval.str_short())
            for atom in atoms
        )

    inputs = names([*body.constvars, *body.invars])
    steps = tuple(
        (step.primitive, names([*step.invars, *step.outvars]), _digest(list(step.params.items())))
        for step in body.eqns
    )
    constants = tuple(map(_digest_of_value, getattr(program, "consts", ())))
    return inputs, constants, steps, names(body.outvars)


class _Trace(NamedTuple):
    """A function as it was when it was traced."""

    program: jax.extend.core.ClosedJaxpr
    constants: list[np.ndarray | jax.Array]
    arguments: Structure
    results: Structure


def _traced(
    function: Callable[..., object], /, *arguments: object, **named: object
) -> _Trace | None:
    """None if it cannot be traced on these shapes. Its fault then recurs where it is used."""
    leaves, structure = jax.tree.flatten((arguments, named))

    def flat(*leaves: jax.Array) -> object:
        arguments, named = structure.unflatten(leaves)
        return function(*arguments, **named)

    try:
        shapes = [jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)) for x in leaves]
        program, results = jax.make_jaxpr(flat, return_shape=True)(*shapes)
    except (TypeError, ValueError, IndexError, AttributeError, NotImplementedError):
        return None
    constants = [x if isinstance(x, jax.Array) else np.array(x) for x in program.consts]
    return _Trace(program, constants, structure, jax.tree.structure(results))


class Recording(Generic[Result]):
    """A user's function, fixed as it computes now. Two are equal if they compute the same.

    It is traced on the example arguments that follow it. Called with more leading axes than those
    have, it broadcasts. One that cannot be traced, or that closes over a traced value, is called
    as it is, and is equal only to itself.
    """

    def __init__(
        self, function: Callable[..., Result], /, *arguments: object, **named: object
    ) -> None:
        self._function = function
        self._key = Mark()
        self._trace = trace = _traced(function, *arguments, **named)
        if trace is None:
            return
        held = users_code_in(trace.results)
        if any(isinstance(x, jax.core.Tracer) for x in trace.constants) or any(
            isinstance(x, Recording) and x._trace is None for x in held
        ):
            self._trace = None
        elif not any(isinstance(x, type) for x in held):  # a class's methods are not in the trace
            source = getattr(function, "__code__", None) or id(function)
            self._key = source, _digest(trace.program), trace.results

    def __call__(self, /, *arguments: object, **named: object) -> Result:
        leaves, structure = jax.tree.flatten((arguments, named))
        trace = self._trace
        if trace is None or structure != trace.arguments:
            return self._function(*arguments, **named)
        pairs = list(zip(leaves, trace.program.in_avals, strict=True))
        batches = [jnp.shape(x)[: max(jnp.ndim(x) - like.ndim, 0)] for x, like in pairs]
        if any(jnp.shape(x) != b + like.shape for (x, like), b in zip(pairs, batches, strict=True)):
            return self._function(*arguments, **named)
        arrays = [jnp.asarray(x, like.dtype) for x, like in pairs]
        batch = np.broadcast_shapes(*batches)

        def run(*arrays: jax.Array) -> list[jax.Array]:
            results = jax.core.eval_jaxpr(trace.program.jaxpr, trace.constants, *arrays)
            return [jnp.asarray(x) for x in results]

        mapped = run
        for _ in batch:
            mapped = jax.vmap(mapped, tuple(0 if own else None for own in batches))
        spread = [
            jnp.broadcast_to(x, batch + x.shape[len(own) :]) if own else x
            for x, own in zip(arrays, batches, strict=True)
        ]
        return trace.results.unflatten(mapped(*spread))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Recording) and self._key == other._key)

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[object, ...]:
        """A trace cannot be pickled, so another process records the function again."""
        arguments = ()
        named = {}
        if trace := self._trace:
            zeros = [np.zeros(like.shape, like.dtype) for like in trace.program.in_avals]
            arguments, named = trace.arguments.unflatten(zeros)
        return functools.partial(Recording, **named), (self._function, *arguments)

    def __deepcopy__(self, _: object) -> "Recording[Result]":
        return self

    def __repr__(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)


def is_users_function(function: Callable[..., object]) -> bool:
    """Whether it is anything but a plain function of phjax's or of a library's."""
    plain = inspect.unwrap(function)
    return not isinstance(plain, types.FunctionType) or is_users(plain)


def recorded(
    function: Callable[..., Result], /, *arguments: object, **named: object
) -> Callable[..., Result]:
    """A `Recording` of a user's function. One of phjax's or of a library's needs none."""
    return Recording(function, *arguments, **named) if is_users_function(function) else function


def behaviour_of(tree: object) -> Hashable:
    """What the methods of each object of a user's class in a pytree compute now."""
    found: list[Hashable] = []

    def visit(node: object) -> bool:
        own = {name for kind in type(node).__mro__ if is_users(kind) for name in vars(kind)}
        amount = np.ones(getattr(node, "event_shape", ()) if "log_prob" in own else ())
        for name in (name for name in (*_OF_AN_AMOUNT, *_OF_NOTHING) if name in own):
            given = [amount] * (name in _OF_AN_AMOUNT)
            trace = _traced(lambda node, *y, name=name: getattr(node, name)(*y), node, *given)
            found.append(trace and _digest(trace.program))
        return False

    jax.tree.leaves(tree, is_leaf=visit)
    return tuple(found)
