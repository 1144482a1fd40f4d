"""Claims as an observed site of a user's NumPyro model."""

import copy
import warnings
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions as dist
from numpyro.primitives import Messenger

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.data.base import Data, DataLike
from phjax.data.claims import Claims, as_claims
from phjax.data.compressed import CompressedClaims
from phjax.data.indexing import taken
from phjax.distributions.core.base import checked_law
from phjax.distributions.core.batching import Shape, batch_shape, check_rows, indexed
from phjax.distributions.core.compiled import quick_first
from phjax.distributions.core.law import Law, checked_any_law, drawn_rows
from phjax.models.core.likelihood import (
    as_rows,
    checked_data,
    log_likelihood,
    pointwise,
    why_inseparable,
)
from phjax.numerics.tracing import Values, is_traced

MOST_REPEATED = 100_000  # claims that weights are spread into: 3 GB, under 4,000 draws


def observe(name: str, law: Law, claims: DataLike | CompressedClaims | None) -> Values:
    """Observe claims in your own NumPyro model, with their weights, censoring and truncation.

    The site has a log probability for each claim, so NumPyro's `log_likelihood` and ArviZ's `loo`
    work. Under NumPyro's `Predictive`, pass the same claims: the site then holds new ones, as they
    would have been recorded with each row's truncation, limit, bins or exposure.

    In both, a row of weight k is k claims. Weights that are not whole or sum to over 100,000,
    compressed claims and arrivals have only a sum, and asking for each claim's part of it warns.
    No plate is needed. A plate, mask or scale that is used has one entry for each row.

    Args:
        name: The name of the site.
        law: A law; or a batch, with a law for each row or for each group of compressed claims. From
            a law for each group, `laws[group_of_each_row]` makes one for each row.
        claims: Any that `log_likelihood` takes. With None, nothing is observed, and the site is a
            plain draw from the law, with no truncation or limit.

    Returns:
        The recorded value of each claim, which for a bin is its lower end; or under `Predictive`
        the new ones. For compressed claims it is empty.

    Example:
        >>> import numpy as np, numpyro, phjax
        >>> claims = phjax.Claims([1200, 3400, 50000], censored=[0, 0, 1], truncated_below=1000)
        >>> def model():
        ...     index = numpyro.sample("index", numpyro.distributions.LogNormal(0.7, 0.5))
        ...     phjax.observe("claims", phjax.distributions.Lomax(index, 2000.0), claims)
        >>> draws = {"index": np.array([1.5, 2.0])}
        >>> numpyro.infer.log_likelihood(model, draws)["claims"].shape
        (2, 3)
    """
    if not isinstance(name, str):
        raise InputError(
            f"name is of type {type(name).__name__}. Name the site first, as in "
            "phjax.observe('claims', law, claims)."
        )
    law = checked_any_law("law", law)
    if claims is None:
        return jnp.asarray(numpyro.sample(name, law.to_numpyro()))
    if isinstance(claims, Data | CompressedClaims) or not (is_traced(claims) or law._event_shape):
        site = ObservedClaims(name, law, claims)
        values = site.recorded
    else:
        values = as_rows(law, claims)
        site = law.to_numpyro().expand(values.shape[: values.ndim - len(law._event_shape)])
    # `Predictive` masks every site off. The site stays observed, so that a sampler whose user has
    # done the same does not take it for a parameter.
    if numpyro.get_mask() is False and (key := numpyro.prng_key()) is not None:
        values = site.sample(key)
    with _Marking():
        return numpyro.sample(name, site, obs=values)  # pyright: ignore[reportReturnType]


class _Marking(Messenger):
    """Tells the joint density, which needs only sums, from a call for each claim's log probability.

    NumPyro hands a site's intermediates to `log_prob` for the first, and not for the second. The
    one that is added here says whether a plate or a scale needs the rows apart.
    """

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if isinstance(msg["fn"], ObservedClaims):
            msg["intermediates"].append(bool(msg["cond_indep_stack"] or np.ndim(msg["scale"])))


class ObservedClaims(dist.Distribution):
    """The site that `observe` makes. Its batch is the rows, and its value has each of their claims.

    With or without intermediates, `log_prob` sums to the log-likelihood.

    Attributes:
        rows: The row of each claim, where whole weights make those differ.
        lumped: Why the claims have no log probability each, and the remedy; empty if they have.
        kept: NumPyro's mask.
    """

    pytree_data_fields = ("law", "recorded", "rows", "kept")
    pytree_aux_fields = ("name", "claims", "lumped")

    def __init__(self, name: str, law: Law, claims: DataLike | CompressedClaims) -> None:
        self.name = name
        self.law = law
        self.kept: bool | Array = True
        self.rows: np.ndarray | None = None
        self.lumped = why_inseparable(law, claims)
        if isinstance(claims, CompressedClaims):
            check_rows(checked_law("law", law), len(claims.groups), "compressed groups")
            self.claims = claims
            self.recorded = np.zeros(0)
            super().__init__((), (0,), validate_args=False)
            return
        self.claims = data = checked_data(law, claims)
        self.recorded = data._values
        if data._is_series:
            super().__init__((), self.recorded.shape, validate_args=False)
            return
        if not is_traced(data) and (data.weights != 1).any():
            self.lumped = _why_not_repeated(data)
            if not self.lumped:
                self.rows = np.repeat(np.arange(len(data)), data.weights.astype(int))
                self.recorded = self.recorded[self.rows]
        # NumPyro matches a value's leading axes to the batch, and repeated rows would not match.
        event_shape = law._event_shape if self.rows is None else self.recorded.shape
        super().__init__((len(data),), event_shape, validate_args=False)

    @property
    def support(self) -> dist.constraints.Constraint:  # pyright: ignore[reportIncompatibleVariableOverride]
        return dist.constraints.independent(dist.constraints.real, len(self.event_shape))

    def expand(self, batch_shape: Shape) -> Self:
        """Refuses a plate that would count the claims more than once."""
        if tuple(batch_shape) != self.batch_shape:
            raise InputError(
                f"The site {self.name!r} is in plates or masks of shape {tuple(batch_shape)}, "
                "which would count its claims more than once. Call observe outside them."
            )
        return self

    def mask(self, mask: ArrayLike) -> Self:  # pyright: ignore[reportIncompatibleMethodOverride]
        masked = copy.copy(self.expand(np.broadcast_shapes(np.shape(mask), self.batch_shape)))
        if mask is False or self.kept is False:
            masked.kept = False
        elif mask is not True:
            masked.kept = jnp.logical_and(self.kept, mask)
        return masked

    def log_prob(self, value: ArrayLike, intermediates: list[bool] | None = None) -> Array:
        if self.kept is False:
            return jnp.zeros(self.batch_shape)
        if value is self.recorded:
            return self._logs(intermediates)
        return jnp.where(self._is_recorded(value), 1.0, jnp.nan) * self._logs(intermediates)

    def _logs(self, intermediates: list[bool] | None) -> Array:
        if intermediates:
            return self._sums(by_row=intermediates[-1])
        if self.lumped or isinstance(self.claims, CompressedClaims):
            _warn(self.name, "one sum for all the claims", self.lumped)
            return self._sums(by_row=False).sum()
        if is_traced(self.claims):
            jax.debug.callback(self._warn_of_weights, self.claims.weights)
        if self.rows is None:
            return self._sums(by_row=True)
        return jnp.asarray(
            taken(jnp.where(self.kept, pointwise(self.law, self.claims), 0.0), self.rows)
        )

    def _sums(self, by_row: bool) -> Array:
        """The log-likelihood of each row; or of all, which is cheaper, where that will do."""
        by_row = bool(self.batch_shape) and (by_row or np.ndim(self.kept) > 0)
        logs = log_likelihood(self.law, self.claims, pointwise=by_row)
        return logs if self.kept is True else jnp.where(self.kept, logs, 0.0)

    def _is_recorded(self, value: ArrayLike) -> Array | bool:
        """Others are refused, unless they are traced, as they are when NumPyro draws the graph."""
        if is_traced(value, self.recorded) and np.shape(value) == self.recorded.shape:
            return jnp.array_equal(value, self.recorded, equal_nan=True)
        if is_traced(value, self.recorded) or not np.array_equal(value, self.recorded, True):
            raise InputError(
                f"The site {self.name!r} was given values other than its claims, whose censoring "
                "and truncation it cannot know. Give observe the other claims, in place of "
                "conditioning or substituting the site, and call it outside NumPyro's scan."
            )
        return True

    def _warn_of_weights(self, weights: Values) -> None:
        if (np.asarray(weights) != 1).any():
            reason = (
                "The weights are traced. Keep the claims out of jit's arguments and subsamples."
            )
            _warn(self.name, "one entry for each row, whatever its weight", reason)

    def sample(self, key: Array | None, sample_shape: Shape = ()) -> Array:
        """New claims as `Law.replicate` records them, in a form that JAX can trace."""
        assert key is not None
        shape = (*sample_shape, *self.recorded.shape)
        if isinstance(self.claims, CompressedClaims):
            return jnp.zeros(shape)
        if sample_shape:
            keys = jax.random.split(key, int(np.prod(sample_shape)))
            return jax.lax.map(self.sample, keys).reshape(shape)
        if is_traced(self.claims):
            jax.debug.callback(self._warn_of_weights, self.claims.weights)
        if self.rows is None:
            return _replicated(self.law, key, self.claims)
        law = indexed(self.law, self.rows) if batch_shape(self.law) else self.law
        return _replicated(law, key, self.claims._one_row_each())


def _why_not_repeated(data: Data) -> str:
    if (data.weights % 1).any():
        return "Weights that are not whole are no numbers of claims. Round them, or leave them out."
    if data.n > max(MOST_REPEATED, len(data)):
        return (
            f"The weights stand for {data.n:,} claims, past the limit of {MOST_REPEATED:,}. Give a "
            "row for each claim."
        )
    return ""


def _warn(name: str, holds: str, reason: str) -> None:
    text = (
        f"The site {name!r} has {holds}, so LOO and WAIC from it would be wrong. {reason} If you "
        "need neither, give ArviZ's from_numpyro log_likelihood=False."
    )
    warnings.warn(Notice("not-pointwise", text), stacklevel=3)


def _replicated(law: Law, key: Array, data: Data) -> Array:
    """A new recorded value for each row. Limits and bins are applied on the host."""
    traced = data if is_traced(data) else None  # only claims can be traced

    def known(claims: Claims | None) -> Data:
        return data if claims is None else as_claims(jax.device_get(claims)).replace()

    def recorded(values: Array, seed: Array, claims: Claims | None) -> np.ndarray:
        true = np.asarray(values)
        if np.isnan(true).any():  # a traced law that is out of range
            return np.full(true.shape, np.nan)
        return known(claims)._recorded(true, np.random.default_rng(np.asarray(seed)))._values

    if traced is None:
        conditions = data._conditions()
    else:
        windows = jax.ShapeDtypeStruct((len(data), 2), float)
        conditions = jax.pure_callback(
            lambda claims: known(claims)._conditions(), windows, traced, vmap_method="sequential"
        )
    values = quick_first(drawn_rows, law, key, conditions)
    result = jax.ShapeDtypeStruct(values.shape, float)
    given = jax.lax.stop_gradient(values), jax.random.key_data(key), jax.lax.stop_gradient(traced)
    return jax.pure_callback(recorded, result, *given, vmap_method="sequential")
