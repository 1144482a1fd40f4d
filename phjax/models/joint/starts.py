"""Joint laws to start a search from."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax.models.core.space import ALMOST_ZERO


class Guess(NamedTuple):
    """A joint law on the host. `moves`, `clocks` and `zeros` have one entry for each margin.

    Each row of a margin's moves holds the jump rates and then the exit rate.
    """

    alpha: np.ndarray
    moves: np.ndarray
    clocks: list[np.ndarray]
    zeros: np.ndarray
    shape: float


def _moves(totals: np.ndarray, onward: np.ndarray) -> np.ndarray:
    """Chains in which each phase leads to the next with probability `onward`, or elsewhere."""
    p = totals.shape[-1]
    later = np.triu(np.ones((p, p + 1)), 1)
    shares = onward[..., None] * np.eye(p, p + 1, 1) + (1 - onward[..., None]) * later / later.sum(
        1, keepdims=True
    )
    return totals[..., None] * shares


def _with_phase(
    guess: Guess, place: int, weight: float, totals: np.ndarray, blur: float, is_series: bool
) -> Guess:
    """The guess with one more phase, of these total rates.

    A share `blur` of each rate is spread over all the moves.
    """
    moves = np.insert(np.insert(guess.moves, place, 0.0, 2), place, 0.0, 1)
    moves[:, place, place + 1] = totals
    totals = moves.sum(-1)
    moves = (1 - blur) * moves + blur * _moves(totals, 0 * totals)
    alpha = np.insert(np.maximum(guess.alpha, blur / 10), place, weight)
    like = guess.zeros[:, min(place, guess.alpha.size - 1)]
    zeros = np.insert(guess.zeros, place, like, 1).clip(blur / 2, 1 - blur / 2)
    moves = _moves(totals, np.ones_like(totals)) if is_series else moves
    return guess._replace(alpha=alpha / alpha.sum(), moves=moves, zeros=zeros)


def grown(guess: Guess, is_series: bool, rng: np.random.Generator) -> Iterator[Guess]:
    """Laws with one more phase. The first is the same law."""
    totals = guess.moves.sum(-1)
    # No two rates may be equal, or the quick form of the likelihood would not hold.
    yield _with_phase(guess, 0, ALMOST_ZERO, 2.3 * totals.max(1), 0.0, is_series)
    edges = np.column_stack([totals[:, 0] / 9, totals, 25 * totals[:, -1]])
    for place in range(totals.shape[1] + 1):
        between = np.sqrt(edges[:, place] * edges[:, place + 1])
        for noise in (0.1, 1.2):
            rates = between * np.exp(noise * rng.normal(size=between.size))
            yield _with_phase(guess, place, 0.08, rates, 0.06, is_series)


class Setting(NamedTuple):
    """For each margin: a clock's readings at its claims, that clock, and its share of zeros."""

    times: list[np.ndarray]
    clocks: list[np.ndarray]
    zero_shares: np.ndarray
    shape: float
    is_series: bool


def at_random(
    phases: int, setting: Setting, is_scaled: bool, count: int, rng: np.random.Generator
) -> Iterator[Guess]:
    """Laws that owe only their clocks to a smaller fit."""
    for i in range(count):
        if i % 3 == 2:
            yield _behind_a_fast_phase(_sliced(phases - 1, setting, False, rng), setting, rng)
        else:
            yield _sliced(phases, setting, is_scaled and phases > 1, rng)


def _sliced(phases: int, setting: Setting, is_loose: bool, rng: np.random.Generator) -> Guess:
    """A phase for each random slice of the claims. Margins rise together unless `is_loose`."""
    alpha = rng.dirichlet(np.full(phases, 0.7 if is_loose else 2.0)) + 0.01
    alpha /= alpha.sum()
    levels = 0.1 + 0.8 * (1 - np.cumsum(alpha) + alpha / 2)
    totals = np.array([1 / np.quantile(times, levels) for times in setting.times])
    totals *= np.exp((1.5 if is_loose else 0.4) * rng.normal(size=totals.shape))
    onward = np.ones_like(totals) if setting.is_series else rng.random(totals.shape) ** 0.5
    shares = setting.zero_shares[:, None]
    odds = shares / (1 - shares) * np.exp(2 * (phases > 1) * rng.normal(size=totals.shape))
    return Guess(alpha, _moves(totals, onward), setting.clocks, odds / (1 + odds), setting.shape)


def _behind_a_fast_phase(guess: Guess, setting: Setting, rng: np.random.Generator) -> Guess:
    """Most claims first pass a fast phase, so tiny amounts are rare, as they are in real claims."""
    fast = guess.moves.sum(-1).max(1) * np.exp(1.5 + rng.normal(size=len(guess.moves)))
    grown = _with_phase(guess, 0, 3.0, fast, 0.06, setting.is_series)
    if not setting.is_series:
        grown.moves[:, 0, 1:] = fast[:, None] * rng.dirichlet(np.ones(grown.alpha.size), fast.size)
    return grown
