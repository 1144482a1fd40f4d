"""Several losses whose chains start in the same phase, and may share a random scale."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax._text import amount_in_full, number, percent, share
from phjax.data.base import Data, DataLike
from phjax.data.joint import MAX_MARGINS, Box, JointClaims
from phjax.data.terms import Points
from phjax.distributions.classical.piecewise import PiecewisePareto
from phjax.distributions.clocks import Clock, IdentityClock
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.combinators.transformed import Shifted
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import batch_shape
from phjax.distributions.core.checks import Numbers, as_shape
from phjax.distributions.core.compiled import on_host, quick_first, run_draws
from phjax.distributions.core.display import chain_in_words, indented
from phjax.distributions.core.law import Law, for_members
from phjax.distributions.core.ranges import assemble
from phjax.distributions.joint import in_turn
from phjax.distributions.joint import tables as joint_tables
from phjax.distributions.joint.boxes import log_box
from phjax.distributions.joint.conditional import Conditional
from phjax.distributions.matrix.chains import shifted_parts
from phjax.distributions.matrix.families import law_of
from phjax.distributions.matrix.iph import IPH
from phjax.distributions.matrix.scale_mixture import ScaleMixture
from phjax.numerics.chain import Chain, over_starts

Margin = int | str
LEVEL = 0.99  # of the figures in a summary
_MAX_ORDER = 100  # of a moment, in each margin
_SHARED_TOLERANCE = 1e-12  # the margins' alphas and shapes must agree to this relative error


class JointPH(Law):
    """Losses that share a start: one phase is drawn, and each margin's own chain runs from it.

    With matrix laws as its margins this is the mPH or mIPH law, whose extremes are independent in
    the limit. With scale mixtures, all margins are divided by the same gamma variable, and their
    extremes come together. In every array of amounts, the last axis is the margins. A margin is
    named by its position from 0, or by its name.

    Args:
        margins: Two to six laws with the same `alpha`, as a list or by name. Either all are matrix
            laws on increasing clocks, or all are `ScaleMixture` with the same `shape`.
        zeros: For each margin, None, or its chance from each starting phase of being exactly 0 (or
            the start of its support, if that is not 0).

    Attributes:
        chains: Each margin's Markov chain.
        clocks: Each margin's transform from a loss to its chain's time.
        shape: The shape of the shared gamma variable; None if there is none.
        names: The margins' names; empty if they were given as a list.
    """

    chains: tuple[Chain, ...]
    clocks: tuple[Clock, ...]
    shape: Array | None
    zeros: tuple[Array | None, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    _ranks: ClassVar = {"zeros": 1}
    _takes: ClassVar = JointClaims
    _watched: ClassVar = "tail_index", "joint_extremes"

    def __init__(
        self,
        margins: Sequence[IPH | ScaleMixture] | Mapping[str, IPH | ScaleMixture],
        zeros: Sequence[Numbers | None] | None = None,
    ) -> None:
        laws = list(margins.values() if isinstance(margins, Mapping) else margins)
        _check_margins(laws)
        self.names = tuple(margins) if isinstance(margins, Mapping) else ()
        self.chains = tuple(x.chain for x in laws)
        self.clocks = tuple(x.clock for x in laws)
        self.shape = laws[0].shape if isinstance(laws[0], ScaleMixture) else None
        zeros = [None] * len(laws) if zeros is None else list(zeros)
        shapes = {checks.as_array("zeros", z).shape[-1:] for z in zeros if z is not None}
        if len(zeros) != len(laws) or shapes - {(self.phases,)}:
            raise InputError(
                f"zeros needs an entry for each of {len(laws)} margins: None, or a probability for "
                f"each of {self.phases} phases."
            )
        self.zeros = tuple(
            None if z is None else checks.checked("zeros", z, _is_chance, "chances from 0 to 1")
            for z in zeros
        )

    def _in_words(self) -> list[str]:
        lines = ["Joint law, whose margins start in the same phase"]
        if self.shape is not None:
            lines[0] += f" and are divided by one gamma variable, of shape {number(self.shape)}"
        names = self.names or [f"margin {j}" for j in range(len(self.chains))]
        for name, chain, clock, zeros in zip(
            names, self.chains, self.clocks, self.zeros, strict=True
        ):
            lines += indented(chain_in_words(chain, clock), f"{name}: ")
            if zeros is not None:
                chances = ", ".join(map(share, np.asarray(zeros)))
                lines.append(f"    chance of nothing, from each phase: {chances}")
        return lines

    @property
    def alpha(self) -> Array:
        """The probability of starting in each phase."""
        return self.chains[0].alpha

    @property
    def phases(self) -> int:
        """The number of phases of each margin's chain."""
        return self.chains[0].phases

    @property
    def _event_shape(self) -> tuple[int, ...]:
        return (len(self.chains),)

    def _in_range(self) -> Array | bool:
        chances = [jnp.all(_is_chance(z)) for z in self.zeros if z is not None]
        return jnp.all(jnp.array([*chances, self.shape is None or jnp.all(self.shape > 0)]))

    def _checked(self, given: DataLike) -> JointClaims:
        claims = JointClaims._of(given, type(self).__name__)
        if len(claims.names) != len(self.chains) or self.names not in ((), tuple(claims.names)):
            raise InputError(
                f"The claims' margins, {claims.names}, are not the law's: "
                f"{list(self.names) or len(self.chains)}. Give the same ones, in the same order."
            )
        return claims

    def _log_terms(self, kind: str, points: Points) -> Array:
        return log_box(self, points.y)

    def _draw(self, key: Array, conditions: Array) -> Array:
        return in_turn.draw(self, key, conditions)

    def _tail_range(self, data: Data) -> tuple[np.ndarray, np.ndarray]:
        claims = self._checked(data)
        rows = claims._conditions(), Box(*claims._bounds())
        before, after = np.asarray(quick_first(in_turn.tail_range, self, rows))
        return before, after

    def _shifted(self, name: str, shift: Array) -> "JointPH":
        """An effect acts on one margin, which its name gives by position, as in "scale:0"."""
        name, _, position = name.partition(":")
        j = int(position)
        chains = list(self.chains)
        clocks = list(self.clocks)
        chains[j], clocks[j] = shifted_parts(chains[j], clocks[j], name, shift)
        return self._replaced(chains=tuple(chains), clocks=tuple(clocks))

    def _figures(self, levels: Array, amounts: Array) -> dict[str, Array]:
        margins = map(self.marginal, range(len(self.chains)))
        var = jnp.stack([margin._quantile(jnp.array(LEVEL)) for margin in margins])
        extremes = self._chances_of_extremes(var)
        return {"tail_index": self.tail_index(), "VaR": var, "joint_extremes": extremes}

    def _chances_of_extremes(self, amounts: Array) -> Array:
        """For each pair, the chance that the second margin passes its amount if the first does."""
        pairs = np.array(list(itertools.combinations(range(amounts.size), 2)))
        chosen = np.eye(amounts.size, dtype=bool)[pairs]
        margins = np.stack([chosen.any(1), chosen[:, 0]])
        both, first = self.log_sf(jnp.where(margins, amounts, -jnp.inf))
        return jnp.exp(both - first)

    def _labels(self, largest: float) -> dict[str, list[str]]:
        return {
            "tail_index": [f"tail index of {name}" for name in self.names],
            "VaR": [f"VaR {percent(LEVEL)} of {name}" for name in self.names],
            "joint_extremes": [
                f"chance that {second} is above its VaR, if {first} is"
                for first, second in itertools.combinations(self.names, 2)
            ],
        }

    def _tail_and_var(self, level: Array) -> Array:
        return self.marginal(0)._tail_and_var(level)

    def _remarks(self) -> list[str]:
        starts = (float(np.min(clock.support()[0])) for clock in self.clocks)
        return [
            f"All figures are for a claim whose {name} is at least {amount_in_full(start)}."
            for name, start in zip(self.names, starts, strict=True)
            if start
        ]

    def _index(self, margin: Margin) -> int:
        if margin in self.names:
            return self.names.index(margin)
        if not isinstance(margin, Integral) or not 0 <= int(margin) < len(self.chains):
            names = f", or one of {list(self.names)}" if self.names else ""
            raise InputError(
                f"There is no margin {margin!r}. Give 0 to {len(self.chains) - 1}{names}."
            )
        return int(margin)

    def _indices(self, margins: Sequence[Margin], is_pair: bool = True) -> tuple[int, ...]:
        """The positions of distinct margins: exactly two, or one or more."""
        indices = tuple(map(self._index, margins))
        is_right_count = len(indices) == 2 if is_pair else len(indices) >= 1
        if not is_right_count or len(set(indices)) < len(indices):
            raise InputError(f"{margins!r} will not do. Name {'two ' * is_pair}different margins.")
        return indices

    def _amounts(self, y: Numbers) -> Array:
        y = checks.checked("y", y, lambda y: y == y, "numbers; JointClaims takes missing ones")
        if y.shape[-1:] != self._event_shape:
            raise InputError(
                f"y has shape {y.shape}. Its last axis must hold the {len(self.chains)} margins."
            )
        return y

    def log_prob(self, y: Numbers) -> Array:
        """The log of the joint density at `y`; a margin that is on its atom counts by its mass."""
        return for_members(_log_beyond, self, self._amounts(y), constants=(True,), rank=1)

    def log_sf(self, y: Numbers) -> Array:
        """log P(every margin exceeds its entry of `y`). An entry of −inf leaves a margin out."""
        return for_members(_log_beyond, self, self._amounts(y), constants=(False,), rank=1)

    def sf(self, y: Numbers) -> Array:
        """P(every margin exceeds its entry of `y`)."""
        return on_host("exp", self.log_sf(y))

    def cdf(self, y: Numbers) -> Array:
        """P(no margin exceeds its entry of `y`)."""
        return for_members(_cdf, self, self._amounts(y), rank=1)

    def sample(self, key: Array, sample_shape: int | tuple[int, ...] = ()) -> Array:
        """Independent draws by a JAX `key`, as an array of `sample_shape` and then the margins."""
        return run_draws(_sample, self, key, as_shape(sample_shape))

    def marginal(self, margin: Margin) -> Distribution:
        """The law of one `margin`, for any risk measure."""
        alpha = jnp.broadcast_to(self.alpha, (*batch_shape(self), self.phases))
        return self._started(self._index(margin), alpha)

    def _started(self, j: int, alpha: Array) -> Distribution:
        """Margin j, if the start is drawn from `alpha`."""
        zeros = self.zeros[j]
        clock = self.clocks[j]
        positive = alpha if zeros is None else alpha * (1 - zeros)
        if zeros is not None:  # a margin that is always 0 still needs a start for its chain
            positive = positive + (positive.sum(-1, keepdims=True) == 0)
        chain = dataclasses.replace(
            self.chains[j], alpha=positive / positive.sum(-1, keepdims=True)
        )
        law = (
            law_of(chain, clock)
            if self.shape is None
            else assemble(ScaleMixture, chain=chain, clock=clock, shape=self.shape)
        )
        if zeros is None:
            return law
        mass = (alpha * zeros).sum(-1, keepdims=True)
        return assemble(
            WithAtoms, law=law, points=jnp.asarray(clock.support()[0])[..., None], masses=mass
        )

    def conditional(
        self,
        margin: Margin,
        *,
        equal: Mapping[Margin, Numbers] | None = None,
        above: Mapping[Margin, Numbers] | None = None,
    ) -> Distribution:
        """The law of one margin, given something of the others.

        Args:
            margin: The one whose law is wanted.
            equal: Amounts that other margins equal, as {"loss": 1e6}.
            above: Amounts that other margins exceed.
        """
        equal = dict(equal or {})
        above = dict(above or {})
        count = len(self.chains)
        j, *given = self._indices([margin, *equal, *above], is_pair=False)
        amounts = dict.fromkeys(range(count), jnp.array(-jnp.inf))
        for i, amount in zip(given, [*equal.values(), *above.values()], strict=True):
            amounts[i] = checks.finite("the amounts", amount)
        checks.check_shapes(*amounts.values())
        lower = jnp.stack(jnp.broadcast_arrays(*amounts.values()), -1)
        exact = tuple(i in given[: len(equal)] for i in range(count))
        log_chance = for_members(_log_beyond, self, lower, constants=(exact,), rank=1)
        if not checks.is_traced(log_chance) and not np.isfinite(log_chance).all():
            raise InputError("The law gives that condition no probability. Check the amounts.")
        if self.shape is None:
            starts = for_members(_starts_given, self, lower, constants=(exact,), rank=1)
            return self._started(j, starts)
        return assemble(Conditional, joint=self, lower=lower, exact=exact, index=j)

    def tail_index(self) -> Array:
        """Each margin's tail index."""
        return for_members(_tail_indices, self)

    def moment(self, orders: Sequence[float]) -> Array:
        """E[Y₀^orders[0]·Y₁^orders[1]·…], for `orders` of 0 or more; inf if it does not exist."""
        given = np.asarray(
            checks.checked(
                "orders", orders, lambda k: (k >= 0) & (k < _MAX_ORDER), f"0 to {_MAX_ORDER}"
            )
        )
        if given.shape != self._event_shape:
            raise InputError(
                f"orders has shape {given.shape}. Give one for each of {len(self.chains)} margins."
            )
        return for_members(joint_tables.moment, self, constants=(tuple(given.tolist()),))

    def mean(self) -> Array:
        """Each margin's mean; inf where it does not exist."""
        return jnp.stack([self.marginal(j).mean() for j in range(len(self.chains))], -1)

    def _variances(self) -> Array:
        return jnp.stack([self.marginal(j).variance() for j in range(len(self.chains))], -1)

    def kendall_tau(self, margins: Sequence[Margin] = (0, 1)) -> Array:
        """Kendall's τ of two `margins`. Zeros are ties, and are corrected for as in τ-b."""
        pair = self._indices(margins)
        return for_members(joint_tables.rank_correlations, self, constants=(pair,))[..., 0]

    def spearman_rho(self, margins: Sequence[Margin] = (0, 1)) -> Array:
        """Spearman's ρ of two `margins`. Zeros share their average rank."""
        pair = self._indices(margins)
        return for_members(joint_tables.rank_correlations, self, constants=(pair,))[..., 1]

    def tail_dependence(
        self, level: Numbers | None = None, margins: Sequence[Margin] = (0, 1)
    ) -> Array:
        """The chance that the second margin is extreme, given that the first is.

        Args:
            level: A margin is extreme above its quantile at this level, such as 0.99. With none,
                the result is the limit as the level nears 1, which is 0 without a shared scale.
            margins: The two margins.
        """
        pair = self._indices(margins)
        if level is None:
            return for_members(joint_tables.limiting_dependence, self, constants=(pair,))
        return for_members(_joint_extremes, self, checks.checked_level(level), constants=(pair,))

    def total(self, margins: Sequence[Margin] | None = None) -> Distribution:
        """The law of the sum of all the margins, or of these `margins`, for any risk measure.

        It is a table whose probabilities are good to about 0.1%, with the exact tail index.
        """
        indices = self._indices(range(len(self.chains)) if margins is None else margins, False)
        knots, slopes, atom = for_members(joint_tables.total_table, self, constants=(indices,))
        index = self.tail_index()[..., np.array(indices)].min(-1, keepdims=True)
        law: Distribution = PiecewisePareto(knots, jnp.concatenate([slopes, index], -1))
        if all(self.zeros[j] is not None for j in indices):
            law = assemble(WithAtoms, law=law, points=jnp.zeros(1), masses=atom[..., None])
        with jax.ensure_compile_time_eval():
            start = sum(self.clocks[j].support()[0] for j in indices)
        is_shifted = checks.is_traced(start) or np.any(np.asarray(start))
        return assemble(Shifted, law=law, loc=start) if is_shifted else law

    def tvar_contributions(self, level: float) -> Array:
        """Each margin's mean, given that the total is above its VaR at this `level`.

        They sum to the total's TVaR, so each over their sum is that margin's share. A margin with
        no finite mean has inf.
        """
        q = checks.checked_level(level)
        if q.ndim:
            raise InputError(f"level has shape {q.shape}. Give one level at a time.")
        return for_members(_contributions, self, q, self.total().quantile(q))


def _is_chance(x: Array | np.ndarray) -> Array | np.ndarray:
    return (x >= 0) & (x <= 1)


def _check_margins(laws: list[IPH | ScaleMixture]) -> None:
    if not 2 <= len(laws) <= MAX_MARGINS:
        raise InputError(f"There are {len(laws)} margins. Give 2 to {MAX_MARGINS}.")
    is_mixed = all(isinstance(law, ScaleMixture) for law in laws)
    if not is_mixed and not all(isinstance(law, IPH) and law.clock.increasing for law in laws):
        raise InputError(
            "The margins must all be matrix laws on increasing clocks, such as MatrixPareto, or "
            "all be ScaleMixture."
        )
    batch_shape(laws)
    shared = {
        "alpha": [law.alpha for law in laws],
        "shape": [law.shape for law in laws if is_mixed],
    }
    for name, values in shared.items():
        for value in values[1:]:
            if (name == "alpha" and value.shape[-1] != values[0].shape[-1]) or not (
                checks.is_traced(values) or np.allclose(value, values[0], _SHARED_TOLERANCE, 0)
            ):
                raise InputError(
                    f"The margins differ in {name}, which they share. Give each the same."
                )


def _tail_indices(law: JointPH) -> Array:
    return jnp.stack([law.marginal(j)._tail_index() for j in range(len(law.chains))])


def _sample(law: JointPH, shape: tuple[int, ...], key: Array) -> Array:
    starting, scaling, *keys = jax.random.split(key, len(law.chains) + 2)
    start = jax.random.choice(starting, law.phases, shape, p=law.alpha)
    log_g = 0.0 if law.shape is None else jax.random.loggamma(scaling, law.shape, shape)

    def margin(chain: Chain, clock: Clock, zeros: Array | None, key: Array) -> Array:
        timing, zeroing = jax.random.split(key)
        times = over_starts(lambda one: law_of(one, IdentityClock())._sample(timing, shape), chain)
        time = jnp.take_along_axis(times, start[..., None], -1)[..., 0]
        y = clock.inverse(time * jnp.exp(-log_g))
        if zeros is None:
            return y
        return jnp.where(jax.random.uniform(zeroing, shape) < zeros[start], clock.support()[0], y)

    return jnp.stack(list(map(margin, law.chains, law.clocks, law.zeros, keys)), -1)


def _log_beyond(law: JointPH, exact: bool | tuple[bool, ...], y: Array) -> Array:
    """The log chance that each margin exceeds its amount, or its density there if it is `exact`."""
    return log_box(law, Box(y, None, np.broadcast_to(exact, y.shape)))


def _cdf(law: JointPH, y: Array) -> Array:
    return jnp.exp(log_box(law, Box(np.full(y.shape, -np.inf), y, np.zeros(y.shape, bool))))


def _starts_given(law: JointPH, exact: tuple[bool, ...], amounts: Array) -> Array:
    """The chance of each start given a condition: the slope of its log probability in log α."""

    def log_chance(tilt: Array, y: Array) -> Array:
        tilted = eqx.tree_at(lambda x: x.chains[0].alpha, law, law.alpha * tilt)
        return _log_beyond(tilted, exact, y)

    slopes = jnp.vectorize(jax.grad(log_chance), signature="(p),(n)->(p)")
    starts = jnp.maximum(slopes(jnp.ones(law.phases), amounts), 0.0)
    return starts / starts.sum(-1, keepdims=True)


def _joint_extremes(law: JointPH, pair: tuple[int, int], level: Array) -> Array:
    """P(the second margin exceeds its quantile at this level | the first does)."""
    no_bound = jnp.full(level.shape, -jnp.inf)
    ends = {j: law.marginal(j)._quantile(level) for j in pair}
    both, first = (
        jnp.stack([ends[j] if j in chosen else no_bound for j in range(len(law.chains))], -1)
        for chosen in (pair, pair[:1])
    )
    logs = _log_beyond(law, False, jnp.stack([both, first]))
    return jnp.exp(logs[0] - logs[1])


def _contributions(law: JointPH, level: Array, var: Array) -> Array:
    return jnp.vectorize(partial(_tail_means, law), signature="(),()->(n)")(level, var)


def _tail_means(law: JointPH, level: Array, var: Array) -> Array:
    """E[Yⱼ | total > var]. Above its bound, a margin takes the total past `var` by itself."""
    below, bounds = joint_tables.parts_below(law, var)
    above = [law.marginal(j)._partial_moment(1.0, bound, np.inf) for j, bound in enumerate(bounds)]
    return (below + jnp.stack(above)) / (1 - level)
