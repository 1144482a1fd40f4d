"""The interface that every law shares: of one loss, of several, of counts and of arrivals."""

import abc
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import number
from phjax.data.base import Data, DataLike
from phjax.data.indexing import Index
from phjax.data.terms import Points
from phjax.distributions.core.batching import (
    batch_shape,
    by_row,
    check_rows,
    check_single,
    indexed,
    over_batch,
)
from phjax.distributions.core.checks import Numbers, as_array
from phjax.distributions.core.compiled import quick_first, run_padded
from phjax.distributions.core.display import (
    describe,
    law_in_words,
)
from phjax.distributions.core.figures import LEVELS, around
from phjax.distributions.core.ranges import Ranged, one_or_nan
from phjax.numerics.tracing import PyTree, is_traced
from phjax.present.document import Text
from phjax.present.summary import lines_as_html
from phjax.runtime.programs import cached_jit, with_constants

if TYPE_CHECKING:
    import numpyro

Result = TypeVar("Result")
Like = TypeVar("Like", bound=Data)


class Law(Ranged):
    """A law with given parameters: an immutable pytree for `jit`, `vmap` and `grad`.

    Parameters with leading axes make a batch, whose axes come after those of draws and before that
    of any margins. The methods whose names start with an underscore are all that the verbs ask of a
    law, and JAX can trace those that return its arrays.
    """

    _takes: ClassVar[type[Data]]  # the kind of data that it gives a likelihood to
    _watched: ClassVar[tuple[str, str]]  # the `_figures` by which a sampler's mixing is judged
    _is_discrete: ClassVar[bool] = False

    @property
    def _event_shape(self) -> tuple[int, ...]:
        return ()

    @abc.abstractmethod
    def log_prob(self, y: Numbers) -> Array:
        """The log density of `y`, or the log of its mass."""

    @abc.abstractmethod
    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """An array `sample_shape` of independent draws, from a `key` by `jax.random.key(seed)`."""

    def replicate(self, key: Array, like: Like) -> Like:
        """Simulate data as they would have been recorded, had this law been the true one.

        Args:
            key: A random key, from `jax.random.key(seed)`.
            like: The real data. Each new row has a real one's truncation, limit, bins, exposure and
                covariates, and a weight of k makes k rows. A batch has one law for each row.
        """
        data = self._checked(like)
        check_rows(self, len(data := data._one_row_each()))
        values = np.asarray(quick_first(drawn_rows, self, key, data._conditions()))
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        return data._recorded(values, rng)  # pyright: ignore[reportReturnType]

    def tail_index(self) -> Array:
        """The a in P(Y > y) ~ y^−a; inf for lighter tails."""
        return as_array("tail index", np.full(batch_shape(self), np.inf))

    def to_numpyro(self) -> "numpyro.distributions.Distribution":
        """This law as a NumPyro distribution, for `numpyro.sample(..., obs=y)`."""
        from phjax.distributions.core.numpyro_adapter import NumPyroOtherLaw

        return NumPyroOtherLaw(self)

    def __getitem__(self, index: Index) -> Self:
        """Members of a batch of laws, picked as from an array of the batch's shape.

        With a law for each group, `laws[group_of_each_claim]` has one for each claim. An `index`
        that is out of range is refused. A traced one cannot be, and makes all the picked laws NaN.
        """
        return indexed(self, index)

    # With this, and no length, Python, NumPy and JAX do not take a law for a sequence.
    __iter__ = None

    def __repr__(self) -> str:
        return describe(self)

    def __str__(self) -> str:
        return repr(self) if is_traced(self) or batch_shape(self) else "\n".join(self._in_words())

    def _repr_html_(self) -> str:
        return lines_as_html([Text(str(self), "law")])

    def _in_words(self) -> list[str]:
        """One law as a person would write it, in lines."""
        return law_in_words(self)

    def _checked(self, given: DataLike) -> Data:
        """The data, refused unless this law can give them a likelihood."""
        return self._takes._of(given, type(self).__name__)

    @abc.abstractmethod
    def _log_terms(self, kind: str, points: Points) -> Array:
        """The log density or log probability of each of the data's terms, unweighted."""

    def _log_seen(self) -> Array | float:
        """The log of the share of the chain's paths that this law describes. EM counts them all."""
        return 0.0

    def _draw(self, key: Array, conditions: Array) -> Array:
        """A true value for each row of the data's `_conditions`."""
        raise NotImplementedError

    def _tail_range(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        """The chances of a value as large as each that was recorded, and of one larger than it.

        Each is given the row's conditions, and any values that it depends on. If the law is right,
        points that are drawn evenly between the two are independent and uniform.
        """
        raise NotImplementedError

    def _figures(self, levels: Array, amounts: Array) -> dict[str, Array]:
        """The figures that a summary shows, by name. See `figures.py` for the arguments."""
        raise NotImplementedError

    def _labels(self, largest: float) -> dict[str, list[str]]:
        """The words for each entry of each figure, given the largest value in the data."""
        raise NotImplementedError

    def _tail_and_var(self, level: Array) -> Array:
        """One tail index and one VaR, by which to see whether two fits agree."""
        raise NotImplementedError

    def _described(self) -> list[str]:
        """The lines that the summary of a fit gives to its law."""
        figures = computed(figures_of, self, np.array(LEVELS), around(1.0))
        return [
            f"{label}: {number(value)}"
            for name, labels in self._labels(1.0).items()
            for label, value in zip(labels, np.ravel(figures[name]), strict=True)
        ]

    def _remarks(self) -> list[str]:
        """Notes on any truncation that the law itself holds, and that the data's start does not."""
        return []

    def _variances(self) -> Array:
        """The variance, of each margin if there are several."""
        raise InputError(f"A {type(self).__name__} has no variance.")


def checked_any_law(name: str, law: object) -> Law:
    """The argument, refused unless it is a law of some kind."""
    if not isinstance(law, Law):
        raise InputError(
            f"{name} is of type {type(law).__name__}. Give a phjax distribution, such as "
            "Lognormal(0.0, 1.0) or fit.distribution."
        )
    return law


def figures_of(law: Law, levels: Array, amounts: Array) -> dict[str, Array]:
    """`Law._figures`, as a function whose programs can be stored."""
    return law._figures(levels, amounts)


@cached_jit
def drawn_rows(law: Law, key: Array, conditions: Array) -> Array:
    """`Law._draw`, compiled. A batch has one law for each row."""

    def draw(law: Law, rows: tuple[Array, Array]) -> Array:
        return one_or_nan(law) * law._draw(rows[0][0], rows[1])

    if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):  # as from `jax.random.PRNGKey`
        key = jax.random.wrap_key_data(key)
    return by_row(draw, law, (jax.random.split(key, len(conditions)), conditions))


def computed(
    function: Callable[..., Result],
    law: Ranged,
    *arrays: object,
    constants: tuple[Hashable, ...] = (),
) -> Result:
    """`function(law, *constants, *arrays)`, compiled, for a single law."""
    check_single(law, "this calculation")
    return quick_first(lambda law, *x: _called(law, (function, *constants), 0, *x), law, *arrays)


def for_members(
    function: Callable[..., Result],
    law: Ranged,
    *points: Array,
    constants: tuple[Hashable, ...] = (),
    rank: int = 0,
) -> Result:
    """As `computed`, for each law of a batch, which is broadcast against the points.

    The function is elementwise in the points, apart from their last `rank` axes.
    """
    call = function, *constants
    return run_padded(lambda law, *x: _called(law, call, rank, *x), law, *points, rank=rank)


@with_constants(1, 2)
def _called(law: Ranged, call: tuple[Any, ...], rank: int, *arrays: Array) -> PyTree:
    """`call` is the function and then its constants. The result is NaN for a law out of range."""

    def of_member(law: Ranged, *arrays: Array) -> object:
        factor = one_or_nan(law)
        return jax.tree.map(lambda x: factor * x, call[0](law, *call[1:], *arrays))

    return over_batch(of_member, law, *arrays, rank=rank)
