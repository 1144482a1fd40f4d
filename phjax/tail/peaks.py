"""Peaks over a threshold: the generalised Pareto law, with profile-likelihood intervals.

With r = shape / scale, an excess x has cumulative hazard log(1 + r·x) / shape. For each r the
likelihood is that of an exponential sample, so everything reduces to one dimension.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from phjax._errors import InputError
from phjax._text import amount_in_full
from phjax.data.claims import ClaimsLike, as_claims
from phjax.data.empirical import survival_curve
from phjax.data.terms import Terms, compressed, joined, terms_of
from phjax.distributions.classical.laws import GPD
from phjax.distributions.core import checks
from phjax.risk.measures import checked_level

LEAST = 10  # known losses above the threshold
_NODES = 1024  # to which the excesses are compressed
# Where the likelihood is read first, as values of t = log(1 + r × the largest excess).
_GRID = np.concatenate(
    [np.linspace(-25, -3.25, 30), np.linspace(-3, 12, 150), np.linspace(13, 80, 68)]
)
# Finer grids of t, laid in turn over a confidence region.
_ZOOMS = 3
_ZOOM_POINTS = 401


class _Excesses:
    """Sums over the excesses, as functions of r."""

    def __init__(self, terms: Terms) -> None:
        self.exact = terms["exact"]
        self.timed = joined(list(terms.values()))
        self.events = self.exact.weight.sum()
        self.largest = self.timed.y.max()

    def time(self, r: np.ndarray) -> np.ndarray:
        """The total of log(1 + r·x) / r."""
        return np.log1p(np.multiply.outer(r, self.timed.y.clip(0))) @ self.timed.weight / r

    def peak(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best scale for each r, with the shape kept above −1, and its log-likelihood."""
        time = self.time(r)
        scale = np.where(r < 0, np.minimum(time / self.events, -1 / r), time / self.events)
        logs = np.log1p(np.multiply.outer(r, self.exact.y)) @ self.exact.weight
        return scale, -self.events * np.log(scale) - time / scale - logs

    def rates(self, t: np.ndarray) -> np.ndarray:
        """r from the coordinate t of `_GRID`, which may be any number. It is never exactly 0."""
        return np.expm1(np.where(t == 0, 1e-12, t)) / self.largest


@dataclass(frozen=True)
class PeaksFit:
    """The result of `gpd`: a generalised Pareto law for the excesses over a threshold.

    Attributes:
        threshold: The threshold, in the claims' unit.
        exceedances: The number of claims above it.
        exceeded: The estimated probability that a loss exceeds it.
        shape: The fitted extreme-value index.
        scale: The fitted scale, in the claims' unit.
        log_likelihood: The log-likelihood of the excesses.
    """

    threshold: float
    exceedances: float
    exceeded: float
    shape: float
    scale: float
    log_likelihood: float
    _excesses: _Excesses = field(repr=False, compare=False)

    @property
    def tail_index(self) -> float:
        """One over the shape; inf if the shape is 0 or less."""
        return 1 / self.shape if self.shape > 0 else np.inf

    @property
    def distribution(self) -> GPD:
        """The law of a loss given that it exceeds the threshold."""
        return GPD(self.shape, self.scale, loc=self.threshold)

    def _quantile(
        self, level: float
    ) -> Callable[[np.ndarray | float, np.ndarray | float], np.ndarray]:
        """The quantile at this level, as a function of the shape and the scale."""
        level = float(checked_level(level))
        if 1 - level > self.exceeded:
            raise InputError(
                f"The {level:g} quantile lies below the threshold, where the GPD says nothing. "
                f"Give a level above {1 - self.exceeded:.4g}, or a lower threshold."
            )
        depth = np.log(self.exceeded / (1 - level))
        return lambda shape, scale: self.threshold + scale * np.expm1(shape * depth) / shape

    def value_at_risk(self, level: float) -> float:
        """The quantile of all losses at a probability `level`, which must be in the tail."""
        return float(self._quantile(level)(self.shape, self.scale))

    def interval(self, of: str | float = "shape", level: float = 0.95) -> tuple[float, float]:
        """A profile-likelihood interval (lower, upper) for a parameter or a value at risk.

        The share of losses above the threshold is taken as known.

        Args:
            of: "shape", "scale" or "tail_index"; or a probability, for the value at risk there.
            level: The confidence level, between 0 and 1.
        """
        named = {
            "shape": lambda shape, scale: shape,
            "scale": lambda shape, scale: scale,
            "tail_index": lambda shape, scale: 1 / np.maximum(shape, 0.0),
        }
        if isinstance(of, str) and of not in named:
            raise InputError(f"of = {of!r} is not known. Give {', '.join(named)}, or a level.")
        function = named[of] if isinstance(of, str) else self._quantile(of)
        with np.errstate(divide="ignore", over="ignore"):
            values = function(*self._contour(float(checked_level(level))))
        return float(values.min()), float(values.max())

    def _contour(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """Shapes and scales all round the edge of the confidence region."""
        from scipy.special import lambertw

        data = self._excesses
        cut = self.log_likelihood - NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
        t = np.sort(np.append(_GRID, np.log1p(self.shape / self.scale * data.largest)))
        for _ in range(_ZOOMS):
            inside = np.flatnonzero(data.peak(data.rates(t))[1] >= cut)
            t = np.linspace(
                t[max(inside[0] - 1, 0)], t[min(inside[-1] + 1, t.size - 1)], _ZOOM_POINTS
            )
        r = data.rates(t)
        capped, value = data.peak(r)
        r = r[value >= cut]
        capped = capped[value >= cut]
        value = value[value >= cut]
        # With x = best scale / scale, the log-likelihood falls by events·(x − 1 − log x).
        best = data.time(r) / data.events
        x = best / capped
        drop = (value - cut) / data.events + x - 1 - np.log(x)
        sides = [best / -lambertw(-np.exp(-1 - drop - 1e-14), branch).real for branch in (0, -1)]
        scale = np.concatenate([np.where(r < 0, np.minimum(s, -1 / r), s) for s in sides])
        return np.tile(r, 2) * scale, scale


def gpd(y: ClaimsLike, threshold: float) -> PeaksFit:
    """Fit a generalised Pareto law to the losses above a threshold, by maximum likelihood.

    The shape is kept at −1 or more, since below that the likelihood has no maximum.

    Args:
        y: `Claims`, which may be right-censored and have deductibles, or an array of losses.
        threshold: An amount in the claims' unit, with 10 or more known losses above it.

    Returns:
        A `PeaksFit`.
    """
    from scipy.optimize import minimize_scalar

    claims = as_claims(y)
    threshold = float(checks.finite("threshold", threshold))
    above = (claims.losses > threshold) & (claims.weights > 0)
    crossing = claims.upper is not None and bool((claims.upper > threshold).any())
    if crossing or claims.truncated_above is not None:
        raise InputError(
            "These claims have intervals or upper truncation in their tail. Use "
            "phjax.fit(claims, phjax.MixtureModel('gpd', 1)) on those above the threshold."
        )
    seen = above & claims.exact
    if claims.weights[seen].sum() < LEAST or np.unique(claims.losses[seen]).size < 3:
        raise InputError(
            f"Only {claims.weights[seen].sum():g} known losses exceed "
            f"{amount_in_full(threshold)}; a GPD needs {LEAST}, of three sizes or more. "
            "Lower the threshold."
        )
    top = claims[above]
    floor = None if top.truncated_below is None else (top.truncated_below - threshold).clip(0)
    top = top.replace(losses=top.losses - threshold, truncated_below=floor)
    data = _Excesses(compressed(terms_of(top, 0.0), _NODES, 0.0, top.losses.max(keepdims=True)))
    i = int(np.clip(data.peak(data.rates(_GRID))[1].argmax(), 1, _GRID.size - 2))
    optimum = minimize_scalar(
        lambda t: -data.peak(data.rates(t))[1],
        bounds=_GRID[[i - 1, i + 1]],
        options={"xatol": 1e-11},
    )
    r = data.rates(optimum["x"])  # pyright: ignore[reportIndexIssue]
    scale, value = data.peak(r)
    curve = survival_curve(claims)
    exceeded = np.append(1.0, curve.survival)[np.searchsorted(curve.amounts, threshold, "right")]
    exceeded, shape, scale, value = map(float, (exceeded, r * scale, scale, value))
    return PeaksFit(threshold, top.n, exceeded, shape, scale, value, data)
