"""Which rates of a chain are free, and chains to start a search from."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phjax.models.core.space import (
    ALMOST_ZERO,
    Entries,
    ParameterBlock,
    simplex,
    simplex_block,
)
from phjax.numerics.tracing import namespace

STRUCTURES = ("coxian", "general", "hyperexponential", "erlang", "hyper-erlang")
_FAINT = 1e-12
FILL_SHARES = _FAINT, 0.01, 0.1  # of each phase's rate, for the jumps that a simpler fit lacks


class Rates(NamedTuple):
    """A chain on the host. Each row of `moves` holds the jump rates and then the exit rate.

    Zeros are structural. Phases with equal `ties` share their one rate.
    """

    alpha: np.ndarray
    moves: np.ndarray
    ties: np.ndarray | None = None

    @property
    def totals(self) -> np.ndarray:
        return self.moves.sum(-1)


def rates_of(entries: Entries, phases: int) -> Rates:
    """The chain in the entries, without the spare phases."""
    xp = namespace(entries["moves"])
    moves = xp.exp(entries["moves"][..., :phases, :])
    if moves.shape[-1] > phases + 1:
        moves = xp.concatenate([moves[..., :phases], moves[..., -1:]], -1)
    return Rates(simplex(entries["alpha"][..., :phases]), moves)


def chain_blocks(chain: Rates, size: int, dense: bool) -> dict[str, ParameterBlock]:
    """The chain's blocks, with spare phases up to `size`."""
    p = chain.alpha.size
    moves = np.zeros((size, size + 1))
    moves[:p, :p] = chain.moves[:, :p]
    moves[:p, -1] = chain.moves[:, -1]
    rows = np.arange(size) if chain.ties is None else np.pad(chain.ties, (0, size - p))
    labels = np.cumsum(moves > 0).reshape(moves.shape) - 1 if dense else rows[:, None]
    with np.errstate(divide="ignore"):
        logs = np.log(moves)
    room = size * size if dense else size
    return {
        "alpha": simplex_block(chain.alpha, size),
        "moves": ParameterBlock(logs, np.where(moves > 0, labels, -1), room, (-60.0, 40.0), True),
    }


def series(alpha: np.ndarray, rates: np.ndarray) -> Rates:
    """Each phase leads to the next, and the last one exits: every acyclic law has this form."""
    alpha = np.maximum(alpha, ALMOST_ZERO)
    return Rates(alpha / alpha.sum(), np.eye(rates.size, rates.size + 1, 1) * rates[:, None])


def erlangs(weights: np.ndarray, rates: np.ndarray, lengths: np.ndarray) -> Rates:
    """A mixture of Erlang blocks."""
    ends = np.cumsum(lengths)
    p = int(np.sum(lengths))
    alpha = np.zeros(p)
    moves = np.zeros((p, p + 1))
    alpha[ends - lengths] = weights / weights.sum()
    targets = np.arange(1, p + 1)
    targets[ends - 1] = p
    moves[np.arange(p), targets] = np.repeat(rates, lengths)
    return Rates(alpha, moves, np.repeat(np.arange(len(lengths)), lengths))


def ordered(chain: Rates) -> Rates:
    """The same law as a series whose rates never fall, by Cumani's swaps."""
    alpha = chain.alpha.copy()
    rates = chain.totals
    for _, i in itertools.product(rates, range(rates.size - 1)):
        if rates[i] > rates[i + 1]:
            kept = alpha[i + 1] * rates[i + 1] / rates[i]
            alpha[i : i + 2] = alpha[i] + alpha[i + 1] - kept, kept
            rates[i : i + 2] = rates[i + 1], rates[i]
    return series(alpha, rates)


def as_series(chain: Rates) -> Rates:
    """The series with the same law, if the chain is acyclic.

    Its rates are T's eigenvalues. Its α is αB, where T·B = B·S gives B a column at a time.
    """
    p = chain.alpha.size
    if not (chain.moves * (1 - np.eye(p, p + 1, 1))).any():
        return series(chain.alpha, chain.totals)
    T = chain.moves[:, :p] - np.diag(chain.totals)
    rates = np.sort(-np.linalg.eigvals(T).real)
    columns = [chain.moves[:, -1] / rates[-1]]
    for slower, faster in zip(rates[-2::-1], rates[:0:-1], strict=True):
        columns.append((T @ columns[-1] + faster * columns[-1]) / slower)
    return series(chain.alpha @ np.transpose(columns[::-1]), rates)


def erlang_parts(chain: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weights, rates and lengths of a chain's Erlang blocks."""
    ends = np.union1d(np.flatnonzero(chain.moves[:, -1]) + 1, chain.alpha.size)
    lengths = np.diff(ends, prepend=0)
    return np.maximum(chain.alpha[ends - lengths], ALMOST_ZERO), chain.totals[ends - 1], lengths


def on_mask(chain: Rates, mask: np.ndarray) -> Rates:
    """The chain with just the moves that the mask allows. Any new ones are too faint to see."""
    moves = mask * np.maximum(chain.moves, ALMOST_ZERO * chain.totals[:, None])
    return Rates(np.maximum(chain.alpha, ALMOST_ZERO), moves)


def with_slow_phase(chain: Rates, weight: float, slowing: float) -> Rates:
    """A series with one more phase in front."""
    rates = np.append(chain.totals.min() / slowing, chain.totals)
    return series(np.append(weight, chain.alpha), rates)


def grown_series(chain: Rates, times: np.ndarray) -> Iterator[Rates]:
    """Series of one more phase. The first is the same law."""
    chain = ordered(chain)
    yield with_slow_phase(chain, ALMOST_ZERO, 1 / 1.05)
    alpha = np.maximum(chain.alpha, 1e-4)
    rates = chain.totals
    lifted = series(alpha, rates)
    yield with_slow_phase(lifted, 0.1, 1.5)
    yield with_slow_phase(lifted, 0.01, 5.0)
    yield series(np.append(alpha, 0.05), np.append(rates, 5 * rates[-1]))
    for share in (0.001, 0.004, 0.02):  # a fast phase for the earliest claims
        yield series(np.append(alpha, share), np.append(rates, 2 / np.quantile(times, share)))
    yield from split_series(chain)


def split_series(chain: Rates) -> Iterator[Rates]:
    """Series in which one phase has become two, each twice as fast."""
    chain = ordered(chain)
    alpha = np.maximum(chain.alpha, 1e-4)
    rates = chain.totals
    for i in np.flatnonzero(np.append(True, np.diff(np.log(rates)) > 0.02)):
        split = np.insert(rates, i, rates[i])
        split[i : i + 2] *= 1.9, 2.1
        yield series(np.insert(alpha, i + 1, 0.05 * alpha[i]), split)


def even_series(phases: int, times: np.ndarray) -> Rates:
    """Nearly an Erlang law, for claims that lie close together."""
    rates = phases / np.quantile(times, 0.45) * np.linspace(1.0, 1.05, phases)
    return series(np.append(1.0, np.full(phases - 1, 0.01)), rates)


def tapered_series(phases: int, times: np.ndarray) -> Rates:
    """One phase for the body, behind ever slower and rarer ones for the tail."""
    body, far = np.quantile(times, [0.45, 0.998])
    rates = np.geomspace(min(2 / far, 0.5 / body), 1 / body, phases)
    return series(0.25 ** np.arange(phases - 1, -1, -1), rates)


def stepped_series(phases: int, times: np.ndarray) -> Iterator[Rates]:
    """A phase for each equal slice of the times; and the same with one kept for the earliest."""
    middles = [1 - (np.arange(count) + 0.5) / count for count in (phases, phases - 1)]
    yield series(np.ones(phases), 1 / np.quantile(times, middles[0]))
    alpha = np.append(np.ones(phases - 1), 0.03 * phases)
    yield series(alpha, 1 / np.quantile(times, np.append(middles[1], 0.015)))


def geometric_series(phases: int, times: np.ndarray) -> Iterator[Rates]:
    """Rates in a constant ratio, with most claims in the slowest phase; and with equal shares."""
    most, many, fastest = 1 / np.quantile(times, [0.9, 0.7, 0.01])
    alpha = np.append(0.8, np.full(phases - 1, 0.2 / (phases - 1)))
    yield series(alpha, np.geomspace(many, fastest, phases))
    yield series(np.append(np.ones(phases - 1), 0.1), np.geomspace(most, fastest, phases))


def scattered_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """One slow phase for most claims, and the others at random rates among the earlier ones."""
    slowest = 1 / times.mean()
    fastest = 2 / np.quantile(times, 0.002 * 100 ** rng.random())
    rates = np.append(slowest, 3 * slowest * (fastest / slowest / 3) ** rng.random(phases - 1))
    return series(np.append(0.8, 0.1 * rng.dirichlet(np.ones(phases - 1))), np.sort(rates))


def random_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """Random shares, and random rates on the scale of the times."""
    rates = phases * np.exp(rng.normal(size=phases)) / np.quantile(times, rng.random(phases))
    return series(rng.dirichlet(np.ones(phases)), np.sort(rates))


def sliced_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """A phase for each slice of the times, cut at random. Slices at the ends are often thin."""
    cuts = np.sort(1 / (1 + np.exp(rng.normal(1.0, 2.5, phases - 1))))[::-1]
    edges = np.concatenate([[1.0], cuts, [0.0]])
    return series(-np.diff(edges), 1 / np.quantile(times, (edges[1:] + edges[:-1]) / 2))


def spread_erlangs(lengths: np.ndarray, times: np.ndarray) -> Rates:
    """Erlang blocks in the given order, from the body out to the tail."""
    shares = 0.3 ** np.arange(len(lengths))
    shares /= shares.sum()
    means = np.quantile(times, np.cumsum(shares) - shares / 2) * 1.1 ** np.arange(len(lengths))
    return erlangs(shares, lengths / means, lengths)


def grown_erlangs(chain: Rates, lengthen: bool) -> Iterator[Rates]:
    """Mixtures of Erlang blocks with one more phase. The first is the same law."""
    weights, rates, lengths = erlang_parts(chain)
    between = np.sqrt(np.sort(rates)[1:] * np.sort(rates)[:-1])
    added = [(ALMOST_ZERO, rates.min()), (0.02, rates.min() / 4), (0.05, rates.max() * 5)]
    for weight, rate in added + [(0.1, rate) for rate in between]:
        yield erlangs(np.append(weights, weight), np.append(rates, rate), np.append(lengths, 1))
    for i in range(lengths.size if lengthen else 0):
        longer = lengths + (np.arange(lengths.size) == i)
        yield erlangs(np.maximum(weights, 1e-3), rates * longer / lengths, longer)


def partitions(phases: int) -> Iterator[np.ndarray]:
    """Lengths of up to three Erlang blocks, longest first; for many phases, a few of them."""
    short = range(min(phases // 2, 3) + 1)
    for second, third in itertools.product(short, short):
        if third <= second <= phases - second - third:
            yield np.trim_zeros(np.array([phases - second - third, second, third]))


def filled(chain: Rates, share: float = _FAINT) -> Rates:
    """A chain with every move allowed: each gets this share of its phase's rate."""
    p = chain.alpha.size
    moves = chain.moves + share * chain.totals[:, None] * (1 - np.eye(p, p + 1))
    alpha = chain.alpha + share
    return Rates(alpha / alpha.sum(), moves)


def random_chain(mask: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """Random rates on the moves that the mask allows, on the scale of the times."""
    p = mask.shape[0]
    moves = mask * rng.exponential(size=mask.shape) * np.exp(rng.normal(size=(p, 1)))
    alpha = rng.dirichlet(np.ones(p))
    mean = alpha @ np.linalg.solve(np.diag(moves.sum(1)) - moves[:, :p], np.ones(p))
    return Rates(alpha, moves * mean / times.mean())


def grown_behind_gates(chain: Rates, kind: str) -> Iterator[tuple[Rates, np.ndarray]]:
    """Larger chains with the phases in the same order; and the old phase that each is like."""
    alpha = chain.alpha
    rates = chain.totals
    count = chain.alpha.size
    if kind == "general":
        yield from ((filled(chain, x)._replace(alpha=alpha), np.arange(count)) for x in FILL_SHARES)
        return
    changes = [(0, 0, ALMOST_ZERO, 1.05), (0, 0, 0.1, 0.5), (count, count - 1, 0.1, 5.0)]
    for place, like, share, pace in changes + [(i + 1, i, 0.5, 2.0) for i in range(count)]:
        weights = np.insert(alpha, place, share * alpha[like])
        totals = np.insert(rates, place, pace * rates[like])
        ones = np.ones(count + 1, int)
        grown = series(weights, totals) if kind == "coxian" else erlangs(weights, totals, ones)
        yield grown, np.insert(np.arange(count), place, like)
