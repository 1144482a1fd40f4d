"""Moments, rank correlations and totals of a joint law, from tables.

Given the starting phase and the shared scale, the margins are independent. Each such *state* gets a
table of its survival function on a logarithmic grid; the states are then mixed.
"""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient
from jax.scipy.special import gammaln, logsumexp

from phjax.distributions.combinators.mixture import average
from phjax.distributions.matrix.families import law_of
from phjax.distributions.matrix.scale_mixture import log_rates, power_of
from phjax.numerics.chain import Chain, over_starts
from phjax.numerics.gamma_rule import gamma_rule, log_bulk
from phjax.numerics.logspace import TINY

if TYPE_CHECKING:
    from phjax.distributions.joint.shared_start import JointPH

_OCTAVES = 96  # of the grid of times, which ends where every start has died out
_PER_OCTAVE = 16  # likewise
_LAST_TIME = 256  # where that is: so many times the longest mean time, for each phase
_STEP = math.log(2) / _PER_OCTAVE
# Amounts in the table of a total, and nodes in the scale.
_KNOTS = 320
_NODES = 64
# The probabilities that lie below and above that table.
_LOW = 1e-6
_HIGH = 1e-9
_EDGES = 0.5 * (np.arange(41) / 40) ** 3  # of the cells of a convolution, as shares of the total
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_WIDE_NODES = np.linspace(-39.0, 5.0, 320)  # of the log scale, for moments, which reach far
_FLOOR = 1e-140  # of a survival or a hazard whose log is taken
_LOG_ZERO = -1e3  # stands for log 0
_MAX_LOG_TOTAL = 600.0  # the table of a total ends here at the latest, short of overflow
_MAX_LOG_SPREAD = 20  # and starts no further than this below the start of the largest margin
_MIN_EXCESS = 1e-9  # nor nearer to the start of the support than this share of it
_MIN_INDEX = 1e-12  # of a piece of that table, so that its survival always falls
_LAYER_EDGES = np.linspace(0, 1, 601) ** 2  # of the cells of a layer, as shares of its log width


class _Times(NamedTuple):
    """A chain's law from each start (last axis), at times exp(logs)."""

    logs: Array
    above: Array
    below: Array
    masses: Array  # the trapezoid rule's weights

    def survival(self, log_time: Array) -> Array:
        """The survival from each starting phase, of shape (*log_time.shape, starts)."""
        place = (log_time - self.logs[0]) / _STEP
        return _survival_at(_log_hazards(self.above, self.below), place)


def _tabulate(chain: Chain) -> _Times:
    """Tabulate the chain's time to absorption, by squaring matrices for very short times."""
    p = chain.phases
    q, step = chain.uniformised()
    first = math.log(_LAST_TIME * p) - log_rates(chain)[1] - _OCTAVES * math.log(2)
    logs = first + _STEP * np.arange(_OCTAVES * _PER_OCTAVE)

    def double(matrices: Array, _: None) -> tuple[Array, Array]:
        matrices /= matrices.sum(-1, keepdims=True)
        return jnp.sum(matrices[..., None] * matrices[:, None], -2), matrices[:, :p]

    short = jnp.eye(p + 1) + q * jnp.exp(logs[:_PER_OCTAVE, None, None]) * step
    rows = jax.lax.scan(double, short, length=_OCTAVES)[1].reshape(-1, p, p + 1)
    masses = rows[..., :p] @ chain.exits * jnp.exp(logs)[:, None] * _STEP
    return _Times(logs, rows[..., :p].sum(-1), rows[..., p], masses)


def _log_hazards(above: Array, below: Array) -> Array:
    """log(−log survival), which is nearly straight against a log time."""
    early = below < 0.5
    hazard = jnp.where(early, -jnp.log1p(-below * early), -jnp.log(jnp.maximum(above, _FLOOR)))
    return jnp.log(jnp.maximum(hazard, _FLOOR))


def _survival_at(log_hazards: Array, place: Array) -> Array:
    """Interpolate survival in a table of log cumulative hazards; constant past its ends."""
    place = jnp.clip(place, 0, len(log_hazards) - 1)
    row = jnp.minimum(stop_gradient(place).astype(int), len(log_hazards) - 2)
    share = (place - row)[..., None]
    return jnp.exp(-jnp.exp((1 - share) * log_hazards[row] + share * log_hazards[row + 1]))


def _off_atom(law: "JointPH", j: int) -> Array:
    """For each start, the chance that margin j is not on its atom."""
    zeros = law.zeros[j]
    return jnp.ones(law.phases) if zeros is None else 1 - zeros


def _log_scale_at(law: "JointPH", probability: float) -> Array:
    """About the log of the shared scale's quantile."""
    shape = stop_gradient(jnp.asarray(law.shape))
    return (math.log(probability) + gammaln(shape + 1)) / shape


def _states(law: "JointPH") -> tuple[Array, Array]:
    """The nodes of the log scale, and the weight of each node and start."""
    if law.shape is None:
        return jnp.zeros(1), law.alpha[None]
    logs, weights = gamma_rule(
        law.shape, _log_scale_at(law, 1e-3 * _HIGH), log_bulk(law.shape)[1], _NODES
    )
    return logs, jax.nn.softmax(weights)[:, None] * law.alpha


def _survival(law: "JointPH", j: int, excess: Array, log_g: Array) -> Array:
    """P(margin j > the start of its support + `excess`), of shape (amounts, states)."""
    clock = law.clocks[j]
    log_time = jnp.maximum(clock.log_time(clock.support()[0] + excess), _LOG_ZERO)
    values = _tabulate(law.chains[j]).survival(log_time[:, None] + log_g) * _off_atom(law, j)
    return values.reshape(excess.size, -1)


def _signs(law: "JointPH", j: int, log_g: Array) -> Array:
    """E sign(Y − Y′) for margin j, with Y and Y′ independent, for each pair of states."""
    times = _tabulate(law.chains[j])
    positive = _off_atom(law, j)
    if law.shape is None:
        larger = (times.above.T @ times.masses)[None, :, None]
    else:  # it depends on the ratio of two scales, whose logs are evenly spaced
        gaps = (log_g[1] - log_g[0]) * np.arange(1 - log_g.size, log_g.size)
        by_gap = jnp.einsum("gti,tk->gik", times.survival(times.logs + gaps[:, None]), times.masses)
        nodes = np.arange(log_g.size)
        larger = by_gap[nodes[:, None] - nodes + log_g.size - 1].transpose(0, 2, 1, 3)
    larger = positive[:, None, None] * (positive * larger + 1 - positive)
    larger = larger.reshape(log_g.size * law.phases, -1)
    return larger - larger.T


def rank_correlations(law: "JointPH", pair: tuple[int, int]) -> Array:
    """Kendall's τ and Spearman's ρ, corrected for ties as a sample's are."""
    log_g, weights = _states(law)
    weights = weights.ravel()
    first, second = (_signs(law, j, log_g) for j in pair)
    tau = weights @ (first * second) @ weights
    rho = 3 * weights @ ((first @ weights) * (second @ weights))
    ties = jnp.stack([1 - law.alpha @ _off_atom(law, j) for j in pair])
    return jnp.stack([tau, rho]) / jnp.sqrt(jnp.prod(1 - ties ** np.array([[2], [3]]), 1))


def limiting_dependence(law: "JointPH", pair: tuple[int, int]) -> Array:
    """The limit of tail dependence: E minⱼ(Zⱼ^a / E Zⱼ^a), for chain times Z and the shape a.

    It is an integral of the two times' joint survival along a ray.
    """
    if law.shape is None:
        return jnp.zeros(())
    times = [_tabulate(law.chains[j]) for j in pair]
    sizes = [
        logsumexp(law.shape * table.logs, b=table.masses @ (law.alpha * _off_atom(law, j)))
        / law.shape
        for j, table in zip(pair, times, strict=True)
    ]
    along = times[0].logs - sizes[0]
    both = times[0].above * times[1].survival(along + sizes[1])
    both = both @ (law.alpha * _off_atom(law, pair[0]) * _off_atom(law, pair[1]))
    below_grid = jnp.exp(law.shape * (along[0] - _STEP / 2)) * both[0]
    return below_grid + law.shape * _STEP * jnp.exp(law.shape * along) @ both


def _state_moments(law: "JointPH", j: int, k: float) -> Array:
    """E[Yⱼ^k] from each start; with a shared scale, times g^(k/power), at each wide node g."""
    chain = law.chains[j]
    clock = law.clocks[j]
    positive = _off_atom(law, j)
    if k == 0:
        return jnp.ones((1, law.phases))
    on_atom = (1 - positive) * clock.support()[0] ** k
    if law.shape is None:
        moments = over_starts(lambda one: law_of(one, clock)._moment(k), chain)
        return (on_atom + average(positive[:, None], moments[:, None]))[None]
    times = _tabulate(chain)
    tilt = k / power_of(clock) * _WIDE_NODES[:, None]
    log_y = clock.log_inverse(jnp.exp(times.logs - _WIDE_NODES[:, None]))
    return on_atom * jnp.exp(tilt) + positive * (
        jnp.exp(k * jnp.maximum(log_y, _LOG_ZERO) + tilt) @ times.masses
    )


def _over_wide_nodes(
    law: "JointPH", values: Array, tilt: Array | float, vanishing: Array | float = 0.0
) -> Array:
    """E[values·g^−tilt] over the starts and the scale g; inf if it diverges.

    Below the first node the values are taken to go as g^vanishing, which gives a geometric series.
    """
    means = average(law.alpha, values)
    if law.shape is None:
        return means[0]
    step = _WIDE_NODES[1] - _WIDE_NODES[0]
    decay = law.shape - tilt + vanishing
    exists = decay > 0
    logs = jnp.where(exists, law.shape - tilt, 1.0) * _WIDE_NODES - np.exp(_WIDE_NODES)
    terms = step * jnp.exp(logs - gammaln(law.shape)) * means
    total = terms.sum() + terms[0] / jnp.expm1(step * jnp.where(exists, decay, 1.0))
    return jnp.where(exists | (means[0] == 0), total, jnp.inf)


def _product(factors: list[Array]) -> Array:
    """The product of the factors, with 0·inf taken as 0."""
    finite = math.prod(jnp.where(jnp.isinf(x), 1.0, x) for x in factors)
    endless = functools.reduce(jnp.logical_or, map(jnp.isinf, factors))
    return jnp.where(endless & (finite > 0), jnp.inf, finite)


def moment(law: "JointPH", orders: tuple[float, ...]) -> Array:
    """E Π Yⱼ^orders[j]."""
    values = _product([_state_moments(law, j, k) for j, k in enumerate(orders)])
    tilt = sum(k / power_of(clock) for k, clock in zip(orders, law.clocks, strict=True))
    return _over_wide_nodes(law, values, tilt)


def shared_expense(law: "JointPH", pair: tuple[int, int], attachment: Array, limit: Array) -> Array:
    """E[expense × layer's payment / loss].

    The share paid rises as 1 − attachment/y in the layer, and falls as limit/y above it. Its mean
    is the integral of its slope times the survival, in 1/y.
    """
    loss, expense = pair
    log_g = jnp.zeros(1) if law.shape is None else jnp.asarray(_WIDE_NODES)
    start = law.clocks[loss].support()[0]
    is_limited = jnp.isfinite(limit)
    # A layer from the ground up pays all of any small loss, and nothing of a loss of 0.
    bottom = jnp.where(
        attachment > 0,
        attachment,
        1e-12 * law.clocks[loss].inverse(jnp.exp(-log_rates(law.chains[loss])[0])),
    )
    top = bottom + jnp.where(is_limited, limit, 1e40 * bottom)

    def mean_survival(first: Array, last: Array) -> Array:
        """∫ P(loss > y)·first/y² dy from `first` to `last`, for each state."""
        edges = jnp.log(last / first) * _LAYER_EDGES
        excess = first * jnp.exp((edges[1:] + edges[:-1]) / 2) - start
        values = _survival(law, loss, jnp.maximum(excess, TINY), log_g)
        return -jnp.diff(jnp.exp(-edges)) @ jnp.where(excess[:, None] < 0, 1.0, values)

    within = mean_survival(bottom, top)
    above = mean_survival(top, 1e30 * top)
    shares = jnp.maximum(within - jnp.where(is_limited, (top - bottom) / top, 0.0) * above, 0.0)
    values = _product([shares.reshape(log_g.size, -1), _state_moments(law, expense, 1.0)])
    vanishing = is_limited * jnp.minimum(
        1 / power_of(law.clocks[loss]), law.chains[loss].shortest_path()
    )
    return _over_wide_nodes(law, values, 1 / power_of(law.clocks[expense]), vanishing)


def _log_grid(law: "JointPH") -> Array:
    """Evenly spaced logs of the total's excess over the start of its support."""
    ends = []
    for chain, clock in zip(*stop_gradient((law.chains, law.clocks)), strict=True):
        times = _tabulate(chain)
        early = times.logs[jnp.argmax(times.below @ chain.alpha > _LOW)]
        late = times.logs[jnp.argmax(times.above @ chain.alpha < _HIGH)]
        if law.shape is not None:
            size = logsumexp(law.shape * times.logs, b=times.masses @ chain.alpha) / law.shape
            early = early - jnp.log1p(law.shape)
            late = size - _log_scale_at(law, _HIGH)
        first = clock.inverse(jnp.exp(early))
        start = clock.support()[0]
        ends.append(
            [
                jnp.log(jnp.maximum(first - start, _MIN_EXCESS * first)),
                clock.log_inverse(jnp.exp(late)),
            ]
        )
    lows, highs = stop_gradient(jnp.array(ends)).T
    high = jnp.minimum(logsumexp(highs), _MAX_LOG_TOTAL)
    return jnp.linspace(jnp.maximum(lows.min(), lows.max() - _MAX_LOG_SPREAD), high, _KNOTS)


def _convolved(first: Array, second: Array, step: Array) -> Array:
    """P(A + B > s) at each knot, for each state, from the two survival tables.

    Either both exceed s/2, or one lies in a cell below s/2 and the other exceeds the rest.
    """
    tables = [_log_hazards(table, 1 - table) for table in (first, second)]

    def at(share: Array) -> list[Array]:
        return [_survival_at(table, jnp.arange(_KNOTS) + jnp.log(share) / step) for table in tables]

    def add(
        carry: tuple[Array, list[Array]], cell: Array
    ) -> tuple[tuple[Array, list[Array]], None]:
        total, before = carry
        after = at(cell[0])
        rest = at(1 - cell[1])
        total += (before[0] - after[0]) * rest[1] + (before[1] - after[1]) * rest[0]
        return (total, after), None

    start = jnp.zeros_like(first), [jnp.ones_like(first)] * 2
    total, halves = jax.lax.scan(add, start, jnp.column_stack([_EDGES[1:], _MIDDLES]))[0]
    return total + halves[0] * halves[1]


def _sum_table(law: "JointPH", margins: tuple[int, ...], logs: Array, log_g: Array) -> Array:
    """The survival of these margins' sum, less its least value, at exp(logs) for each state."""
    tables = (_survival(law, j, jnp.exp(logs), log_g) for j in margins)
    return functools.reduce(lambda a, b: _convolved(a, b, logs[1] - logs[0]), tables)


def total_table(law: "JointPH", margins: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Knots, the tail index between each two, and the mass at 0, for a sum less its least value."""
    logs = _log_grid(law)
    log_g, weights = _states(law)
    survival = _sum_table(law, margins, logs, log_g) @ weights.ravel()
    atom = law.alpha @ math.prod(1 - _off_atom(law, j) for j in margins)
    log_sf = jnp.log(jnp.maximum(survival[1:] / (1 - atom), _FLOOR))
    slopes = -jnp.diff(jax.lax.cummin(jnp.append(0.0, log_sf))) / (logs[1] - logs[0])
    return jnp.exp(logs), jnp.maximum(slopes, _MIN_INDEX), atom


def parts_below(law: "JointPH", total: Array) -> Array:
    """Two rows: E[Yⱼ; Yⱼ ≤ boundⱼ and ΣY > total] for each margin j, and those bounds.

    A margin's bound is `total` less the least values of the others. Above it, ΣY > total is sure.
    """
    logs = _log_grid(law)
    log_g, weights = _states(law)
    count = len(law.chains)
    starts = jnp.stack([clock.support()[0] for clock in law.clocks])
    room = jnp.maximum(total - starts.sum(), TINY)
    parts = []
    edges = np.append(_EDGES, 1 - _EDGES[-2::-1])
    middles = np.append(_MIDDLES, 1 - _MIDDLES[::-1])
    for j in range(count):
        others = _sum_table(law, tuple(i for i in range(count) if i != j), logs, log_g)
        place = (jnp.log(room * (1 - middles)) - logs[0]) / (logs[1] - logs[0])
        rest = _survival_at(_log_hazards(others, 1 - others), place)
        masses = -jnp.diff(_survival(law, j, room * edges[1:], log_g), axis=0, prepend=1.0)
        parts.append((starts[j] + room * middles) @ (masses * rest) @ weights.ravel())
    return jnp.stack([jnp.stack(parts), starts + room])
