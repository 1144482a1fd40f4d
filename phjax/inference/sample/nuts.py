"""NumPyro's NUTS transition, under the metric of the chart that the chain is on.

Each transition draws a chart by its share of the point, and runs NUTS on the posterior times that
share. That is a Gibbs step, so it is exact whatever the charts. Between transitions a Metropolis
jump to a fresh draw from the charts carries the chain from one arm or mode to another. The charts
are data, learnt on the host from all the chains, so every stage shares one compiled program.
"""

import time
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import hmc_util

from phjax.inference.sample import budget
from phjax.inference.sample.metrics import LocalMetrics, charts_of, fitted_modes, with_strides
from phjax.inference.sample.target import LogDensity, Mode, Sampled
from phjax.models.core.space import simplex
from phjax.numerics.logspace import HUGE
from phjax.numerics.tracing import Leaf, PyTree, Values
from phjax.runtime.fusing import Loop
from phjax.runtime.mapping import Call, run_all
from phjax.runtime.threads import progress

Tree = TypeVar("Tree")

# Transitions in one compiled call.
_WINDOW = 250
_FEWEST = 4
_WORK = 5e6  # a density's `work` in one call: under a second, so that a call can be waited for
_DEPTH = 8
_LEARNT_FROM = 3000  # draws, at most
_KEPT = 0.1  # the share of the charts' weight that separate modes keep, visited or not
STATISTICS: tuple[str, ...] = (
    "lp",
    "energy",
    "n_steps",
    "acceptance_rate",
    "diverging",
    "step_size",
)


class _Settings(NamedTuple):
    count: int | Values
    step_size: Leaf
    aim: Leaf  # the acceptance rate to adapt the step size to; 0 leaves it alone
    depth: int | Values
    averaging: PyTree  # the state of that adaptation


class _Noise(NamedTuple):
    """The random numbers of one call, with a row for each transition."""

    momenta: np.ndarray
    jumps: np.ndarray  # where each would land; the first is where the chain is
    levels: np.ndarray  # two uniform numbers: for accepting the jump, and for choosing the chart
    seed: np.ndarray


def _log_share(charts: LocalMetrics, chart: Array, u: Array) -> Array:
    return charts.log_share(u, chart) if len(charts.centres) > 1 else jnp.zeros(())


@Loop
def _run(density: LogDensity, charts: LocalMetrics, settings: _Settings, noise: _Noise) -> PyTree:
    """`count` transitions. Each row of the result is u, the statistics, and the gradient."""
    util: Any = hmc_util  # its annotations allow no traced settings
    _, adapt = util.dual_averaging()
    key = jax.random.key(noise.seed)
    room = len(charts.centres)
    passes = 2 if room > 1 else 1  # of the loop, for each transition
    origin = jnp.zeros(charts.moving.size)
    ones = jnp.ones(charts.moving.size)

    def kinetic(_: Array, momentum: Array) -> Array:
        return 0.5 * momentum @ momentum

    def one_pass(i: Array, carry: PyTree) -> PyTree:
        (u, value, slope), averaging, size, rows = carry
        # A jump is a path of no length, which finds the density without compiling it again.
        row = (i + passes - 1) // passes
        is_jump = (i == 0) | (i % passes == 1)
        below = jnp.tri(room - 1, room) @ jax.nn.softmax(charts.log_parts(u))
        chart = jnp.sum(below < noise.levels[row, 1])
        root = charts.roots[chart] * charts.strides[chart]
        start = jnp.where(is_jump, noise.jumps[row], u)
        log_share = jax.value_and_grad(lambda u: _log_share(charts, chart, u))

        def potential(z: Array) -> Array:
            at = start + root @ z
            return -density.log_density(at) - _log_share(charts, chart, at)

        share, pull = log_share(start)
        energy = jnp.where(is_jump, HUGE, -value - share)
        tree = util.build_tree(
            hmc_util.velocity_verlet(potential, kinetic)[1],
            kinetic,
            util.IntegratorState(origin, noise.momenta[row], energy, -(slope + pull) @ root),
            ones,
            jnp.where(is_jump, 0.0, size),
            jax.random.fold_in(key, i),
            max_tree_depth=(jnp.where(is_jump, 1, settings.depth), _DEPTH),
        )
        end = start + root @ tree.z_proposal
        share, pull = log_share(end)
        force = -tree.z_proposal_grad / charts.strides[chart] @ charts.inverses[chart]
        new = end, -tree.z_proposal_pe - share, force - pull
        before, after = (jax.nn.logsumexp(charts.log_parts(x)) for x in (u, end))
        is_accepted = jnp.log(noise.levels[row, 0]) < new[1] - after - (value - before)
        state = _either(~is_jump | is_accepted | (i == 0), new, (u, value, slope))

        rate = tree.sum_accept_probs / tree.num_proposals
        statistics = new[1], tree.z_proposal_energy, tree.num_proposals, rate, tree.diverging, size
        rows = rows.at[row].set(jnp.concatenate([end, jnp.array(statistics, float), new[2]]))
        is_adapting = (settings.aim > 0) & ~is_jump
        averaging = _either(is_adapting, adapt(settings.aim - rate, averaging), averaging)
        return state, averaging, jnp.where(is_adapting, jnp.exp(averaging[0]), size), rows

    rows = jnp.zeros((_WINDOW + 1, 2 * origin.size + len(STATISTICS)))
    start = (noise.jumps[0], jnp.zeros(()), origin), settings.averaging, settings.step_size, rows
    return jax.lax.fori_loop(0, passes * settings.count + 1, one_pass, start)[1:]


def _either(condition: Array, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


class Walker:
    """One Markov chain: where it is, and its step size."""

    def __init__(self, density: LogDensity, mode: Mode, rng: np.random.Generator) -> None:
        self.density = density
        self.rng = rng
        self.step_size = 0.3
        self.u = mode.centre + 0.5 * mode.root @ rng.normal(size=mode.root.shape[1])

    def next_call(self, charts: LocalMetrics, count: int, aim: float, depth: int) -> Call:
        """The call that makes its next `count` transitions."""
        rng = self.rng
        shape = (_WINDOW + 1, self.u.size)
        jumps = np.tile(self.u, (_WINDOW + 1, 1))
        if len(charts.centres) > 1:
            jumps[1:] = charts.sample(rng, _WINDOW)
        # Spare coordinates have no momentum and feel no force, so they cost nothing.
        momenta = rng.normal(size=shape) * charts.moving
        noise = _Noise(momenta, jumps, rng.random((_WINDOW + 1, 2)), np.array(rng.integers(2**62)))
        settings = jax.tree.map(
            np.asarray, _Settings(count, self.step_size, aim, depth, self.averaging)
        )
        arguments = self.density, charts, settings, noise
        return Call(_run, arguments, self.density.is_small, self.density.width)

    def follow(self, result: PyTree, count: int) -> np.ndarray:
        """Move to where that call ended. Its rows are u, the statistics and the gradient."""
        averaging, step_size, rows = result
        rows = np.array(rows)[1 : count + 1]
        self.u = rows[-1, : self.u.size]
        self.step_size = float(step_size)
        self.averaging = tuple(averaging)
        return rows

    def begin_adapting(self) -> None:
        """As NumPyro's `dual_averaging` begins."""
        self.averaging = 0.0, 0.0, 0.0, 0, np.log(2 * self.step_size)

    def end_adapting(self) -> None:
        self.step_size = float(np.exp(self.averaging[1]))


class Sampler:
    """Chains that are spread over some modes, and learn their charts together."""

    def __init__(
        self, target: Sampled, modes: list[Mode], chains: int, seed: int | np.random.SeedSequence
    ) -> None:
        density = jax.device_put(target.density)
        self._rng = np.random.default_rng(seed)
        rngs = self._rng.spawn(chains)
        self.walkers = [Walker(density, modes[i % len(modes)], rng) for i, rng in enumerate(rngs)]
        self.free = target.free
        self.stage = ""
        self._work = target.density.work
        self._modes = modes
        self._room = target.charts
        self.charts = charts_of(modes, self._room)
        self._steps = 64.0  # leapfrog steps in a recent transition
        self.recent: list[np.ndarray] = []  # the rows of the last few calls

    def advance(
        self, count: int, aim: float = 0.0, depth: int = _DEPTH, most_diverging: float = np.inf
    ) -> np.ndarray:
        """Rows for each chain. Calls are sized by work and not by time, so a seed fixes them."""
        batches = []
        done = 0
        diverged = 0.0
        for walker in self.walkers:
            walker.begin_adapting()
        while done < count and diverged <= most_diverging:
            if self.recent and budget.is_spent():
                raise budget.SpentError
            now = min(
                int(np.clip(_WORK / self._work / self._steps, _FEWEST, _WINDOW)), count - done
            )
            began = time.monotonic()
            results = run_all([one.next_call(self.charts, now, aim, depth) for one in self.walkers])
            pairs = zip(self.walkers, results, strict=True)
            rows = np.array([walker.follow(result, now) for walker, result in pairs])
            self._steps = rows[..., self.free.size + STATISTICS.index("n_steps")].mean(1).max()
            diverged += self.divergences(rows)
            batches.append(rows)
            self.recent = [*self.recent[-7:], rows]
            done = done + now
            left = (time.monotonic() - began) * (count - done) / now
            progress(f"{done / count:.0%}, {min(left, budget.left()):.0f} s left: {self.stage}")
        for walker in self.walkers if aim else ():
            walker.end_adapting()
        return np.concatenate(batches, 1)

    def learn(self, rows: np.ndarray) -> None:
        """Fit the charts to some draws."""
        rows = rows.reshape(-1, rows.shape[-1])
        rows = rows[:: -(-len(rows) // _LEARNT_FROM)]
        u = rows[:, : self.free.size]
        slopes = rows[:, -self.free.size :]
        kept = self._modes if len(self._modes) > 1 else []
        shares = np.log(_KEPT * simplex(np.array([mode.log_mass for mode in self._modes])))
        kept = [mode._replace(log_mass=share) for mode, share in zip(kept, shares, strict=False)]
        fitted = fitted_modes(u, self.free, self._modes[0], self._room - len(kept), self._rng)
        self.charts = with_strides(charts_of(fitted + kept, self._room), u, slopes)

    def divergences(self, rows: np.ndarray) -> float:
        return rows[..., self.free.size + STATISTICS.index("diverging")].sum()

    def tune(self, aim: float, count: int) -> None:
        """Adapt the step size. All chains then take the typical one."""
        self.advance(count, aim)
        step_size = np.exp(np.mean(np.log([walker.step_size for walker in self.walkers])))
        for walker in self.walkers:
            walker.step_size = step_size

    def thinned(self, rows: np.ndarray, thin: int) -> np.ndarray:
        """Every thin-th row. Steps and divergences count those of the rows between."""
        rows = rows.reshape(len(rows), -1, thin, rows.shape[-1])
        kept = rows[:, :, -1].copy()
        for name in ("n_steps", "diverging"):
            column = self.free.size + STATISTICS.index(name)
            kept[..., column] = rows[..., column].sum(2)
        return kept
