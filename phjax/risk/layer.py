"""The terms of a layer, and their checks."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._text import amount_in_full, layer_name, money, plural
from phjax.distributions.core import checks
from phjax.distributions.core.checks import Numbers

_HIGHEST_RATE = 5.0  # a rate of reinstatement above this is surely a percentage
_MOST_REINSTATEMENTS = 100


@dataclass(frozen=True, kw_only=True)
class Layer:
    """`limit` xs `attachment` on each claim, and then terms on the year's sum of those payments.

    With only annual terms, it is a stop loss. Amounts are in the claims' unit.

    Args:
        limit: The most that is paid on one claim.
        attachment: The loss at which payment starts.
        aggregate_deductible: The first part of the year's sum, which is not paid.
        aggregate_limit: The most that is paid in a year.
        reinstatements: The price of each, as a share of the first premium, pro rata to the amount:
            [1.0, 0.5] is one at 100% and one at 50%. None is unlimited and free, and [] is none.
    """

    limit: float = math.inf
    attachment: float = 0.0
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    reinstatements: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for name in ("limit", "attachment", "aggregate_deductible", "aggregate_limit"):
            if name != "aggregate_limit" or self.aggregate_limit is not None:
                object.__setattr__(self, name, _amount(name, getattr(self, name)))
        if self.reinstatements is not None:
            object.__setattr__(self, "reinstatements", _rates(self.reinstatements))
            self._check_reinstatements(len(self.reinstatements))

    @classmethod
    def _per_claim(cls, attachment: Numbers, limit: Numbers) -> "Layer":
        """A layer with no annual terms. Unlike a treaty's, its limit may be 0."""
        layer = object.__new__(cls)
        ends = map(float, checked_layer(attachment, limit))
        vars(layer).update(zip(("attachment", "limit"), ends, strict=True))
        return layer

    def _check_reinstatements(self, count: int) -> None:
        if math.isinf(self.limit):
            raise InputError("A layer with no limit has nothing to reinstate. Give it a limit.")
        if self.aggregate_limit is None or math.isinf(self.aggregate_limit):
            return
        most = (count + 1) * self.limit
        given = money(self.aggregate_limit)
        if self.aggregate_limit > most * (1 + 1e-9):
            raise InputError(
                f"The aggregate limit of {given} contradicts {plural(count, 'reinstatement')}, "
                f"with which {self.name} pays {money(most)} at most. Lower it, or add "
                "reinstatements."
            )
        if count and self.aggregate_limit <= self.limit:
            raise InputError(
                f"The aggregate limit of {given} contradicts the reinstatements: {self.name} would "
                "be used up before any could serve. Raise it, or give none."
            )

    @property
    def name(self) -> str:
        """The layer in the market's words, such as "50 xs 30"."""
        return layer_name(self.limit, self.attachment)

    @property
    def _top(self) -> float:
        """The loss that takes the whole limit."""
        return self.attachment + self.limit

    @property
    def cover(self) -> float:
        """The most that is paid in a year, by the aggregate limit or the reinstatements."""
        limits = math.inf if self.reinstatements is None else len(self.reinstatements) + 1
        return min(limits * self.limit, self.aggregate_limit or math.inf)

    @property
    def annual_terms(self) -> str:
        """The aggregate terms and reinstatements in words; empty if there are none."""
        terms = {
            "aggregate deductible": self.aggregate_deductible,
            "aggregate limit": self.aggregate_limit,
        }
        words = [f"{name} {money(x)}" for name, x in terms.items() if x]
        if (rates := self.reinstatements) is not None:
            prices = ", ".join(f"{100 * rate:.6g}%" for rate in rates)
            words.append(f"reinstatements at {prices}" if rates else "no reinstatement")
        return "; ".join(words)

    def on_claims(self, losses: ArrayLike) -> np.ndarray:
        """What each of the `losses` puts into the layer, before the annual terms."""
        return np.clip(np.asarray(losses) - self.attachment, 0, self.limit)

    def on_year(self, total: ArrayLike) -> np.ndarray:
        """What is paid, after the annual terms, in a year whose losses put `total` in the layer."""
        return np.clip(np.asarray(total) - self.aggregate_deductible, 0, self.cover)

    def _ranges(self) -> np.ndarray:
        """Rows (from, to) of the year's sum: what is kept, what is paid, and each reinstatement.

        Cover that the aggregate limit would not let be used is not reinstated.
        """
        count = len(self.reinstatements or ())
        start = self.aggregate_deductible
        restored = (
            np.minimum(self.limit * np.arange(count + 1), self.cover - self.limit) if count else []
        )
        pairs = itertools.pairwise(start + x for x in restored)
        return np.array([(0.0, start), (start, start + self.cover), *pairs])


def overlap(layers: Sequence[Layer]) -> str | None:
    """Why the layers are no tower, if two cover the same part of a loss."""
    for lower, upper in itertools.pairwise(sorted(layers, key=lambda layer: layer.attachment)):
        if upper.attachment < lower._top * (1 - 1e-12):
            return f"The layers {lower.name} and {upper.name} overlap"
    return None


def check_known(layers: Sequence[Layer], threshold: float) -> None:
    """Refuse a layer that smaller losses than were recorded would reach."""
    for layer in layers:
        if layer.attachment >= threshold * (1 - 1e-9):
            continue
        lowest = amount_in_full(threshold)
        if layer.attachment or math.isfinite(layer.limit):
            raise InputError(
                f"The layer {layer.name} attaches below every threshold. The lowest is {lowest}, "
                "in the money of the prices, and nothing is known of smaller losses. Attach at "
                f"{lowest} or above, or give a listing that reaches lower."
            )
        warnings.warn(f"The year's total leaves out every loss under {lowest}.", stacklevel=3)


def checked_layers(layers: Layer | Sequence[Layer]) -> list[Layer]:
    """One layer or several, as a list."""
    listed = list(layers) if isinstance(layers, Sequence) else [layers]
    if not listed or not all(isinstance(one, Layer) for one in listed):
        raise InputError("Give a layer such as risk.Layer(limit=50, attachment=30), or a list.")
    return listed


def checked_layer(attachment: Numbers, limit: Numbers) -> tuple[Array, Array]:
    """The attachment and the limit as arrays, refused if they make no layer."""
    need = "a finite amount of 0 or more: the loss at which the layer starts to pay"
    return (
        checks.checked("attachment", attachment, lambda x: np.isfinite(x) & (x >= 0), need),
        checked_limit("limit", limit),
    )


def checked_limit(name: str, limit: Numbers) -> Array:
    """The most that is paid on one claim."""
    return checks.checked(
        name, limit, lambda x: x >= 0, "the most that is paid on a claim: 0 or more, or inf"
    )


def _amount(name: str, value: object) -> float:
    if checks.is_traced(value) or np.ndim(value):  # pyright: ignore[reportArgumentType]
        raise InputError(f"{name} must be one fixed number. For arrays or slopes, use layer_cost.")
    if name.endswith("limit"):
        return float(checks.checked(name, value, lambda x: x > 0, "an amount above 0, or inf"))
    need = "a finite amount of 0 or more"
    return float(checks.checked(name, value, lambda x: np.isfinite(x) & (x >= 0), need))


def _rates(given: Sequence[float]) -> tuple[float, ...]:
    if np.ndim(given) != 1 or len(given) > _MOST_REINSTATEMENTS:
        raise InputError(
            f"reinstatements takes a list of up to {_MOST_REINSTATEMENTS} prices. Two at 100% are "
            "[1.0, 1.0], and two free ones [0, 0]."
        )
    need = "each as a share of the first premium, as 0.5 for 50%"
    rates = checks.checked("reinstatements", given, lambda x: (x >= 0) & (x <= _HIGHEST_RATE), need)
    return tuple(np.asarray(rates).tolist())
