"""Laws of the number of claims in a period."""

import abc
import copy
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from phjax._errors import InputError
from phjax.distributions.core import checks
from phjax.distributions.core.checks import Numbers
from phjax.numerics.logspace import TINY
from phjax.numerics.tracing import Leaf, Values, is_traced, namespace

Size = int | tuple[int, ...]
MAX_TABULATED = 10_000
_MOST_TRIES = 1e9  # in drawing counts above 0 by rejection
_TRIES_AT_ONCE = 1e7  # likewise
_LEAST_EXCESS = 2.0**-52  # of a variance over its mean, as a share: less is lost in rounding


class Counts(abc.ABC):
    """A law of the number of claims. Its parameters may have a first axis, of draws."""

    mean: Leaf  # a float; an array for draws, or under a transformation
    variance: Leaf
    _by_draw: ClassVar[tuple[str, ...]] = ("mean", "variance")  # the attributes with that axis
    _is_poisson = False

    @abc.abstractmethod
    def _log_pgf(self, gap: Values | float) -> Values:
        """log E z^N at z = 1 − gap."""

    @abc.abstractmethod
    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        """Counts; for several draws, `size` starts with their number."""

    def _at(self, draws: int | np.ndarray) -> Self:
        """The law under one draw of the parameters; or under several, with a row for each."""
        if not np.ndim(self.mean):
            return self
        law = copy.copy(self)
        rows = (draws, None) if np.ndim(draws) else draws
        vars(law).update({name: getattr(self, name)[rows] for name in self._by_draw})
        return law


def _log1p(z: Values | complex) -> Values:
    """log(1 + z), accurate for small complex z, which NumPy's is not."""
    xp = namespace(z)
    x = xp.real(z)
    y = xp.imag(z)
    change = 2 * x + x**2 + y**2  # |1 + z|² − 1
    near_zero = xp.log(xp.maximum((1 + x) ** 2 + y**2, TINY))
    log_square = xp.where(change < -0.5, near_zero, xp.log1p(xp.maximum(change, -0.5)))
    return 0.5 * log_square + 1j * xp.arctan2(y, 1 + x)


class _GammaPoisson(Counts):
    """Poisson counts whose rate has a gamma law, or is fixed if `_is_poisson`."""

    def _log_pgf(self, gap: Values | float) -> Values:
        if self._is_poisson:
            return -self.mean * gap
        excess = self.variance / self.mean - 1
        excess = namespace(excess).maximum(excess, _LEAST_EXCESS)
        return -self.mean / excess * _log1p(excess * gap)

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        if self._is_poisson:
            return rng.poisson(self.mean, size)
        # Near the Poisson law 1 − p has few digits. A shape from p as rounded keeps the mean.
        p = np.minimum(self.mean / self.variance, 1 - _LEAST_EXCESS)
        return rng.negative_binomial(self.mean * p / (1 - p), p, size)


class DrawnCounts(_GammaPoisson):
    """Counts whose mean is `rates[draw]`, and whose variance is mean + contagion·mean²."""

    def __init__(self, rates: Values, contagion: Values | float) -> None:
        self.rates = rates
        self.contagion = contagion
        self.mean = rates
        self.variance = rates + contagion * rates**2
        self._is_poisson = not is_traced(contagion) and not np.any(contagion)


@dataclass
class Poisson(_GammaPoisson):
    """Claims that arrive independently, `mean` of them in a period on average."""

    mean: float
    _is_poisson = True

    def __post_init__(self) -> None:
        self.mean = self.variance = _single("the claim frequency", self.mean)


@dataclass
class NegativeBinomial(_GammaPoisson):
    """Counts of claims that vary more than Poisson counts do.

    Args:
        mean: The mean number of claims in a period.
        variance: The variance of that number, which must exceed the mean.
    """

    mean: float
    variance: float

    def __post_init__(self) -> None:
        self.mean = _single("mean", self.mean)
        self.variance = _single("variance", self.variance)
        if not checks.is_traced(self.mean, self.variance) and self.variance <= self.mean:
            raise InputError(
                "A negative binomial's variance exceeds its mean. Raise it, or use Poisson."
            )


@dataclass
class Binomial(Counts):
    """The number of claims from independent risks, each of which has one claim or none.

    Args:
        trials: The number of risks.
        probability: The chance that a risk has a claim in the period.
    """

    trials: int
    probability: float

    def __post_init__(self) -> None:
        if _single("trials", self.trials) % 1 or _single("probability", self.probability) > 1:
            raise InputError("Give a whole number of trials, and a probability of at most 1.")
        self.mean = self.trials * self.probability
        self.variance = self.mean * (1 - self.probability)

    def _log_pgf(self, gap: Values | float) -> Values:
        return self.trials * _log1p(-self.probability * gap)

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.binomial(int(self.trials), self.probability, size)


class Tables(Counts):
    """Counts with the probabilities of 0, 1, 2, ... claims along the last axis of a table."""

    _by_draw = ("mean", "variance", "probabilities")

    def __init__(self, probabilities: np.ndarray) -> None:
        self.probabilities = probabilities
        n = np.arange(probabilities.shape[-1])
        self.mean = probabilities @ n
        self.variance = np.sum(probabilities * (n - self.mean[..., None]) ** 2, -1)

    def _log_pgf(self, gap: Values | float) -> Values:
        # 1 − E z^N = (1 − z)·Σ P(N > k)·z^k, which keeps its digits near z = 1.
        above = np.cumsum(np.moveaxis(self.probabilities, -1, 0)[:0:-1], 0)
        return _log1p(-gap * namespace(gap).polyval(above, 1 - gap))

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        tables = self.probabilities.reshape(-1, self.probabilities.shape[-1])
        if len(tables) == 1:
            return rng.choice(tables.size, size, p=tables[0])
        return np.array([rng.choice(row.size, np.atleast_1d(size)[1:], p=row) for row in tables])


class TabulatedCounts(Tables):
    """Any law of the count, given as a table.

    Args:
        probabilities: The probabilities of 0, 1, 2, ... claims; up to 10,000 of them.
    """

    def __init__(self, probabilities: Numbers) -> None:
        table = np.asarray(checks.probabilities("probabilities", probabilities))
        if table.ndim > 1 or table.size > MAX_TABULATED or not table[1:].any():
            raise InputError(
                f"Give one list of up to {MAX_TABULATED:,} probabilities, not all on 0 claims."
            )
        super().__init__(table)
        self.mean = float(self.mean)
        self.variance = float(self.variance)

    def __repr__(self) -> str:
        return f"TabulatedCounts({self.probabilities.tolist()})"


@dataclass
class ZeroModified(Counts):
    """A law of counts with its probability of no claim changed, and the rest rescaled.

    Args:
        counts: The law to change, such as `Poisson(2.0)`.
        probability_of_zero: The new chance of no claim, under 1. With 0, the law is zero-truncated.
    """

    counts: Counts
    probability_of_zero: float

    def __post_init__(self) -> None:
        if not isinstance(self.counts, Counts):
            raise InputError("counts is not a law of counts. Give one such as risk.Poisson(2.0).")
        need = "a probability of 0 or more, and under 1"
        zero = self.probability_of_zero
        checks.checked("probability_of_zero", zero, lambda p: (p >= 0) & (p < 1), need)
        self._above_zero = -namespace(self.counts.mean).expm1(self.counts._log_pgf(1.0)).real
        self._factor = (1 - zero) / self._above_zero
        mean = self.counts.mean
        self.mean = self._factor * mean
        self.variance = self._factor * (self.counts.variance + mean**2) - self.mean**2

    def _log_pgf(self, gap: Values | float) -> Values:
        inner = self.counts._log_pgf(gap)
        if not checks.is_traced(self._factor) and self._factor == 1:
            return inner  # the law is unchanged, and expm1 would lose any value under about −37
        return _log1p(self._factor * namespace(inner).expm1(inner))

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        numbers = 1 * (rng.random(size) >= self.probability_of_zero)
        wanted = int(numbers.sum())
        positive = np.zeros(0, int)
        if wanted > _MOST_TRIES * self._above_zero:
            raise InputError("These counts are too seldom above 0 to simulate. Tabulate them.")
        while positive.size < wanted:
            drawn = self.counts._sample(
                rng, int(min(1.1 * wanted / self._above_zero, _TRIES_AT_ONCE)) + 10
            )
            positive = np.append(positive, drawn[drawn > 0])
        numbers[numbers > 0] = positive[:wanted]
        return numbers


def _single(name: str, value: float) -> float:
    array = checks.positive(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give one number.")
    return array if checks.is_traced(array) else float(array)  # pyright: ignore[reportReturnType]
