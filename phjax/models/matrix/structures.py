"""Which rates of a chain are free, and chains to start a search from.

The starts are built from `times`, a clock's readings at the claims in rising order. Those, and the
smaller chains that starts are grown from, may be traced.
"""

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
from phjax.numerics.control import while_loop
from phjax.numerics.order import quantiles
from phjax.numerics.tracing import is_traced, namespace

STRUCTURES = ("coxian", "general", "hyperexponential", "erlang", "hyper-erlang")
_FAINT = 1e-12
FILL_SHARES = _FAINT, 0.01, 0.1  # of each phase's rate, for the jumps that a simpler fit lacks


class Rates(NamedTuple):
    """A chain. Each row of `moves` holds the jump rates and then the exit rate.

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


def chain_blocks(chain: Rates, size: int, dense: bool, like: Rates) -> dict[str, ParameterBlock]:
    """The chain's blocks, with spare phases up to `size`. It has its zeros where `like` has."""
    p = chain.alpha.size
    sources = np.full((size, size + 1), chain.moves.size)
    sources[:p, [*range(p), size]] = np.arange(chain.moves.size).reshape(p, p + 1)
    is_move = np.append(like.moves > 0, False)[sources]
    rows = np.arange(size) if chain.ties is None else np.pad(chain.ties, (0, size - p))
    labels = np.cumsum(is_move).reshape(is_move.shape) - 1 if dense else rows[:, None]
    xp = namespace(chain.moves)
    with np.errstate(divide="ignore"):
        logs = xp.log(xp.append(chain.moves, 0.0))[sources]
    room = size * size if dense else size
    return {
        "alpha": simplex_block(chain.alpha, size, like.alpha > 0),
        "moves": ParameterBlock(logs, np.where(is_move, labels, -1), room, (-60.0, 40.0), True),
    }


def series(alpha: np.ndarray, rates: np.ndarray) -> Rates:
    """Each phase leads to the next, and the last one exits: every acyclic law has this form."""
    alpha = alpha.clip(ALMOST_ZERO)
    return Rates(alpha / alpha.sum(), np.eye(rates.size, rates.size + 1, 1) * rates[:, None])


def erlangs(weights: np.ndarray, rates: np.ndarray, lengths: np.ndarray) -> Rates:
    """A mixture of Erlang blocks."""
    ends = np.cumsum(lengths)
    p = int(np.sum(lengths))
    blocks = np.repeat(np.arange(len(lengths)), lengths)
    alpha = (weights / weights.sum()) @ np.eye(p)[ends - lengths]
    targets = np.arange(1, p + 1)
    targets[ends - 1] = p
    return Rates(alpha, np.eye(p + 1)[targets] * rates[blocks, None], blocks)


def ordered(chain: Rates) -> Rates:
    """The same law as a series whose rates never fall, by Cumani's swaps."""
    xp = namespace(chain.moves)
    places = np.arange(chain.alpha.size)

    def falls(pair: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return xp.append(pair[1][:-1] > pair[1][1:], False)

    def swap_first(pair: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        alpha, rates = pair
        i = falls(pair).argmax()
        first, second = places == i, places == i + 1
        kept = alpha[i + 1] * rates[i + 1] / rates[i]
        alpha = xp.where(first, alpha[i] + alpha[i + 1] - kept, xp.where(second, kept, alpha))
        return alpha, rates[places + first - second]

    pair = chain.alpha, chain.totals
    return series(*while_loop(lambda pair: falls(pair).any(), swap_first, pair))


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
    """The weights, rates and lengths of a chain's Erlang blocks; if traced, of one phase each."""
    exits = np.ones(chain.alpha.size) if is_traced(chain) else chain.moves[:, -1]
    ends = np.union1d(np.flatnonzero(exits) + 1, chain.alpha.size)
    lengths = np.diff(ends, prepend=0)
    return chain.alpha[ends - lengths].clip(ALMOST_ZERO), chain.totals[ends - 1], lengths


def on_mask(chain: Rates, mask: np.ndarray) -> Rates:
    """The chain with just the moves that the mask allows. Any new ones are too faint to see."""
    moves = mask * np.maximum(chain.moves, ALMOST_ZERO * chain.totals[:, None])
    return Rates(np.maximum(chain.alpha, ALMOST_ZERO), moves)


def with_slow_phase(chain: Rates, weight: float, slowing: float) -> Rates:
    """A series with one more phase in front."""
    xp = namespace(chain.moves)
    rates = xp.append(chain.totals.min() / slowing, chain.totals)
    return series(xp.append(weight, chain.alpha), rates)


def grown_series(chain: Rates, times: np.ndarray) -> Iterator[Rates]:
    """Series of one more phase. The first is the same law."""
    xp = namespace(times)
    chain = ordered(chain)
    yield with_slow_phase(chain, ALMOST_ZERO, 1 / 1.05)
    alpha = chain.alpha.clip(1e-4)
    rates = chain.totals
    lifted = series(alpha, rates)
    yield with_slow_phase(lifted, 0.1, 1.5)
    yield with_slow_phase(lifted, 0.01, 5.0)
    yield series(xp.append(alpha, 0.05), xp.append(rates, 5 * rates[-1]))
    for share in (0.001, 0.004, 0.02):  # a fast phase for the earliest claims
        yield series(xp.append(alpha, share), xp.append(rates, 2 / quantiles(times, share)))
    yield from split_series(chain)


def split_series(chain: Rates) -> Iterator[Rates]:
    """Series in which one phase has become two, each twice as fast."""
    chain = ordered(chain)
    alpha = chain.alpha.clip(1e-4)
    rates = chain.totals
    for i in range(rates.size):
        if i == 0 or is_traced(rates) or np.log(rates[i] / rates[i - 1]) > 0.02:
            twice = np.insert(np.arange(rates.size), i, i)
            shares, paces = np.ones((2, twice.size))
            shares[i + 1] = 0.05
            paces[i : i + 2] = 1.9, 2.1
            yield series(alpha[twice] * shares, rates[twice] * paces)


def even_series(phases: int, times: np.ndarray) -> Rates:
    """Nearly an Erlang law, for claims that lie close together."""
    rates = phases / quantiles(times, 0.45) * np.linspace(1.0, 1.05, phases)
    return series(np.append(1.0, np.full(phases - 1, 0.01)), rates)


def tapered_series(phases: int, times: np.ndarray) -> Rates:
    """One phase for the body, behind ever slower and rarer ones for the tail."""
    body, far = quantiles(times, [0.45, 0.998])
    xp = namespace(times)
    rates = xp.geomspace(xp.minimum(2 / far, 0.5 / body), 1 / body, phases)
    return series(0.25 ** np.arange(phases - 1, -1, -1), rates)


def stepped_series(phases: int, times: np.ndarray) -> Iterator[Rates]:
    """A phase for each equal slice of the times; and the same with one kept for the earliest."""
    middles = [1 - (np.arange(count) + 0.5) / count for count in (phases, phases - 1)]
    yield series(np.ones(phases), 1 / quantiles(times, middles[0]))
    alpha = np.append(np.ones(phases - 1), 0.03 * phases)
    yield series(alpha, 1 / quantiles(times, np.append(middles[1], 0.015)))


def geometric_series(phases: int, times: np.ndarray) -> Iterator[Rates]:
    """Rates in a constant ratio, with most claims in the slowest phase; and with equal shares."""
    most, many, fastest = 1 / quantiles(times, [0.9, 0.7, 0.01])
    alpha = np.append(0.8, np.full(phases - 1, 0.2 / (phases - 1)))
    xp = namespace(times)
    yield series(alpha, xp.geomspace(many, fastest, phases))
    yield series(np.append(np.ones(phases - 1), 0.1), xp.geomspace(most, fastest, phases))


def scattered_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """One slow phase for most claims, and the others at random rates among the earlier ones."""
    xp = namespace(times)
    slowest = 1 / times.mean()
    fastest = 2 / quantiles(times, 0.002 * 100 ** rng.random())
    rates = xp.append(slowest, 3 * slowest * (fastest / slowest / 3) ** rng.random(phases - 1))
    return series(np.append(0.8, 0.1 * rng.dirichlet(np.ones(phases - 1))), xp.sort(rates))


def random_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """Random shares, and random rates on the scale of the times."""
    rates = phases * np.exp(rng.normal(size=phases)) / quantiles(times, rng.random(phases))
    return series(rng.dirichlet(np.ones(phases)), namespace(times).sort(rates))


def sliced_series(phases: int, times: np.ndarray, rng: np.random.Generator) -> Rates:
    """A phase for each slice of the times, cut at random. Slices at the ends are often thin."""
    cuts = np.sort(1 / (1 + np.exp(rng.normal(1.0, 2.5, phases - 1))))[::-1]
    edges = np.concatenate([[1.0], cuts, [0.0]])
    return series(-np.diff(edges), 1 / quantiles(times, (edges[1:] + edges[:-1]) / 2))


def spread_erlangs(lengths: np.ndarray, times: np.ndarray) -> Rates:
    """Erlang blocks in the given order, from the body out to the tail."""
    shares = 0.3 ** np.arange(len(lengths))
    shares /= shares.sum()
    means = quantiles(times, np.cumsum(shares) - shares / 2) * 1.1 ** np.arange(len(lengths))
    return erlangs(shares, lengths / means, lengths)


def grown_erlangs(chain: Rates, lengthen: bool) -> Iterator[Rates]:
    """Mixtures of Erlang blocks with one more phase. The first is the same law."""
    weights, rates, lengths = erlang_parts(chain)
    xp = namespace(rates)
    between = xp.sqrt(xp.sort(rates)[1:] * xp.sort(rates)[:-1])
    added = [(ALMOST_ZERO, rates.min()), (0.02, rates.min() / 4), (0.05, rates.max() * 5)]
    for weight, rate in added + [(0.1, rate) for rate in between]:
        yield erlangs(xp.append(weights, weight), xp.append(rates, rate), np.append(lengths, 1))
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
