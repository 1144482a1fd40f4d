"""Laws of the number of claims in a period."""

import abc
from dataclasses import dataclass
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._numerics.logspace import TINY
from phjax.distributions import checks
from phjax.distributions.checks import Numbers
from phjax.risk.lattice import Values, namespace

Size = int | tuple[int, ...]
MAX_TABULATED = 10_000
_MOST_TRIES, _TRIES_AT_ONCE = 1e9, 1e7  # in drawing counts above 0 by rejection


class Counts(abc.ABC):
    """A law of the number of claims."""

    mean: float
    variance: float

    @abc.abstractmethod
    def _log_pgf(self, gap: Any) -> Any:
        """log E z^N at z = 1 − gap."""

    @abc.abstractmethod
    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray: ...

    def _at(self, draws: int | np.ndarray) -> "Counts":
        """The law under one draw of the parameters; or under several, with a row for each."""
        return self


def _log1p(z: Values | complex) -> Values:
    """log(1 + z), accurate for small complex z, which NumPy's is not."""
    xp = namespace(z)
    x, y = xp.real(z), xp.imag(z)
    change = 2 * x + x**2 + y**2  # |1 + z|² − 1
    near_zero = xp.log(xp.maximum((1 + x) ** 2 + y**2, TINY))
    log_square = xp.where(change < -0.5, near_zero, xp.log1p(xp.maximum(change, -0.5)))
    return 0.5 * log_square + 1j * xp.arctan2(y, 1 + x)


@dataclass
class Poisson(Counts):
    """Claims that arrive independently, `mean` of them in a period on average."""

    mean: float  # pyright: ignore[reportIncompatibleVariableOverride]

    def __post_init__(self) -> None:
        self.mean = self.variance = _single("the claim frequency", self.mean)

    def _log_pgf(self, gap: Any) -> Any:
        return -self.mean * gap

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.poisson(self.mean, size)


@dataclass
class NegativeBinomial(Counts):
    """Counts of claims that vary more than Poisson counts do.

    Args:
        mean: The mean number of claims in a period.
        variance: The variance of that number, which must exceed the mean.
    """

    mean: float
    variance: float

    def __post_init__(self) -> None:
        self.mean, self.variance = _single("mean", self.mean), _single("variance", self.variance)
        if not checks.is_traced(self.mean, self.variance) and self.variance <= self.mean:
            raise InputError(
                "A negative binomial's variance exceeds its mean. Raise it, or use Poisson."
            )

    def _log_pgf(self, gap: Any) -> Any:
        excess = self.variance / self.mean - 1
        return -self.mean / excess * _log1p(excess * gap)

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.negative_binomial(
            self.mean**2 / (self.variance - self.mean), self.mean / self.variance, size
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

    def _log_pgf(self, gap: Any) -> Any:
        return self.trials * _log1p(-self.probability * gap)

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        return rng.binomial(int(self.trials), self.probability, size)


class TabulatedCounts(Counts):
    """Any law of the count, given as a table.

    Args:
        probabilities: The probabilities of 0, 1, 2, ... claims; up to 10,000 of them.
    """

    def __init__(self, probabilities: Numbers) -> None:
        table = self.probabilities = np.asarray(
            checks.probabilities("probabilities", probabilities)
        )
        if table.ndim > 1 or table.size > MAX_TABULATED or not table[1:].any():
            raise InputError(
                f"Give one list of up to {MAX_TABULATED:,} probabilities, not all on 0 claims."
            )
        self.mean = float(table @ np.arange(table.size))
        self.variance = float(table @ (np.arange(table.size) - self.mean) ** 2)

    def __repr__(self) -> str:
        return f"TabulatedCounts({self.probabilities.tolist()})"

    def _log_pgf(self, gap: Any) -> Any:
        # 1 − E z^N = (1 − z)·Σ P(N > k)·z^k, which keeps its digits near z = 1.
        above = np.cumsum(np.moveaxis(self.probabilities, -1, 0)[:0:-1], 0)
        return _log1p(-gap * namespace(gap).polyval(above, 1 - gap))

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        tables = self.probabilities.reshape(-1, self.probabilities.shape[-1])
        if len(tables) == 1:
            return rng.choice(tables.size, size, p=tables[0])
        return np.array([rng.choice(row.size, np.atleast_1d(size)[1:], p=row) for row in tables])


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
        self._factor, mean = (1 - zero) / self._above_zero, self.counts.mean
        self.mean = self._factor * mean
        self.variance = self._factor * (self.counts.variance + mean**2) - self.mean**2

    def _log_pgf(self, gap: Any) -> Any:
        inner = self.counts._log_pgf(gap)
        if not checks.is_traced(self._factor) and self._factor == 1:
            return inner  # the law is unchanged, and expm1 would lose any value under about −37
        return _log1p(self._factor * namespace(inner).expm1(inner))

    def _sample(self, rng: np.random.Generator, size: Size) -> np.ndarray:
        numbers = 1 * (rng.random(size) >= self.probability_of_zero)
        wanted, positive = int(numbers.sum()), np.zeros(0, int)
        if wanted > _MOST_TRIES * self._above_zero:
            raise InputError("These counts are too seldom above 0 to simulate. Tabulate them.")
        while positive.size < wanted:
            drawn = self.counts._sample(
                rng, int(min(1.1 * wanted / self._above_zero, _TRIES_AT_ONCE)) + 10
            )
            positive = np.append(positive, drawn[drawn > 0])
        numbers[numbers > 0] = positive[:wanted]
        return numbers


@dataclass
class DrawnCounts:
    """Counts whose mean is `rates[draw]`, and whose variance is mean + contagion·mean²."""

    rates: Values
    contagion: float | np.ndarray  # one for all the draws, or one for each

    @property
    def mean(self) -> Any:
        return self.rates.mean()

    def _at(self, draws: int | np.ndarray) -> Counts:
        """As `Counts._at`. It skips the constructors, which take only single numbers."""
        law = object.__new__(NegativeBinomial if np.any(self.contagion) else Poisson)
        rows = draws if np.ndim(draws) == 0 else (draws, None)
        rates: Any = self.rates[rows]
        contagion = np.broadcast_to(self.contagion, self.rates.shape)[rows]
        law.mean, law.variance = rates, rates + contagion * rates**2
        return law


@dataclass
class DrawnTables(DrawnCounts):
    """Counts with a table of probabilities for each draw, whose means are the `rates`."""

    tables: np.ndarray

    def _at(self, draws: int | np.ndarray) -> Counts:
        law = object.__new__(TabulatedCounts)
        law.probabilities = self.tables[draws if np.ndim(draws) == 0 else (draws, None)]
        moments = super()._at(draws)
        law.mean, law.variance = moments.mean, moments.variance
        return law


def _single(name: str, value: Any) -> float:
    array = checks.positive(name, value)
    if array.ndim:
        raise InputError(f"{name} has shape {array.shape}. Give one number.")
    return array if checks.is_traced(array) else float(array)  # pyright: ignore[reportReturnType]
