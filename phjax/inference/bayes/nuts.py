"""NumPyro's NUTS transition, in coordinates that make the posterior round.

The dense metric is the whitening u = centre + root·z. It is data, learnt on the host from all the
chains together, so warm-up, sampling and retries share one compiled program.
"""

import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import hmc_util

from phjax._numerics.fusing import Loop
from phjax._numerics.mapping import Call, run_all, together
from phjax._runtime import progress
from phjax.inference.bayes import budget
from phjax.inference.bayes.target import LogDensity, Mode, Sampled

_WINDOW, _FEWEST = 250, 4  # transitions in one compiled call
_WORK = 5e6  # a density's `work` in one call: under a second, so that a call can be waited for
_DEPTH = 8
STATISTICS: tuple[str, ...] = (
    "lp",
    "energy",
    "n_steps",
    "acceptance_rate",
    "diverging",
    "step_size",
)


class _Settings(NamedTuple):
    count: Any
    step_size: Any
    aim: Any  # the acceptance rate to adapt the step size to; 0 leaves it alone
    depth: Any
    averaging: Any  # the state of that adaptation


@Loop
def _run(
    density: LogDensity, u: Array, root: Array, settings: _Settings, noise: Array, seed: Array
) -> Any:
    """`count` transitions from u. Each row of the result is z and then the statistics."""

    def kinetic(_: Any, momentum: Array) -> Array:
        return 0.5 * momentum @ momentum

    _, leapfrog = hmc_util.velocity_verlet(lambda z: -density.log_density(u + root @ z), kinetic)
    util: Any = hmc_util  # its annotations allow no traced settings
    _, adapt = util.dual_averaging()
    key, ones = jax.random.key(seed), jnp.ones(u.size)

    def transition(i: Array, carry: Any) -> Any:
        state, averaging, size, rows = carry
        # Transition 0 has no length. It finds the density at u without compiling it again.
        first = i == 0
        tree = util.build_tree(
            leapfrog,
            kinetic,
            state._replace(r=noise[i]),
            ones,
            jnp.where(first, 0.0, size),
            jax.random.fold_in(key, i),
            max_tree_depth=(jnp.where(first, 1, settings.depth), _DEPTH),
        )
        rate = tree.sum_accept_probs / tree.num_proposals
        adapted = adapt(settings.aim - rate, averaging)
        adapting = (settings.aim > 0) & ~first
        averaging = jax.tree.map(lambda a, b: jnp.where(adapting, a, b), adapted, averaging)
        found = (
            -tree.z_proposal_pe,
            tree.z_proposal_energy,
            tree.num_proposals,
            rate,
            tree.diverging,
        )
        row = jnp.concatenate([tree.z_proposal, jnp.array([*found, size], float)])
        state = hmc_util.IntegratorState(
            tree.z_proposal, ones, tree.z_proposal_pe, tree.z_proposal_grad
        )
        size = jnp.where(adapting, jnp.exp(averaging[0]), size)
        return state, averaging, size, rows.at[i].set(row)

    nowhere = hmc_util.IntegratorState(0 * ones, ones, jnp.array(1e300), 0 * ones)
    rows = jnp.zeros((_WINDOW + 1, u.size + len(STATISTICS)))
    start = nowhere, settings.averaging, settings.step_size, rows
    return jax.lax.fori_loop(0, settings.count + 1, transition, start)[1:]


class Walker:
    """One Markov chain: where it is, its metric and its step size."""

    def __init__(self, density: LogDensity, mode: Mode, rng: np.random.Generator) -> None:
        self.density, self.root, self.rng, self.step_size = density, mode.root, rng, 0.3
        self.u = mode.centre + 0.5 * mode.root @ rng.normal(size=mode.root.shape[1])

    def advance(self, count: int, aim: float, depth: int) -> np.ndarray:
        """One call's rows of u, each followed by its statistics."""
        size, moving = self.root.shape
        # Spare coordinates have no momentum and feel no force, so they cost nothing.
        spare = [(0, 0), (0, size - moving)]
        root, noise = (
            np.pad(self.root, spare),
            np.pad(self.rng.normal(size=(_WINDOW + 1, moving)), spare),
        )
        settings = jax.tree.map(
            np.asarray, _Settings(count, self.step_size, aim, depth, self.averaging)
        )
        arguments = self.density, self.u, root, settings, noise, self.rng.integers(2**62)
        call = Call(_run, arguments, self.density.is_small, self.density.width)
        ((averaging, step_size, rows),) = run_all([call])
        rows = np.array(rows)[1 : count + 1]
        rows[:, :size] = self.u + rows[:, :size] @ root.T
        self.u, self.step_size = rows[-1, :size], float(step_size)
        self.averaging = tuple(averaging)
        return rows

    def begin_adapting(self) -> None:
        """As NumPyro's `dual_averaging` begins."""
        self.averaging = 0.0, 0.0, 0.0, 0, np.log(2 * self.step_size)

    def end_adapting(self) -> None:
        self.step_size = float(np.exp(self.averaging[1]))


class Sampler:
    """Chains that are spread over some modes, and learn one metric together."""

    def __init__(self, target: Sampled, modes: list[Mode], chains: int, seed: Any) -> None:
        density, rngs = jax.device_put(target.density), np.random.default_rng(seed).spawn(chains)
        self.walkers = [Walker(density, modes[i % len(modes)], rng) for i, rng in enumerate(rngs)]
        self.free, self.stage, self._work = target.free, "", target.density.work
        self._steps = 64.0  # leapfrog steps in a recent transition
        self.recent: list[np.ndarray] = []  # the rows of the last few calls

    def advance(
        self, count: int, aim: float = 0.0, depth: int = _DEPTH, most_diverging: float = np.inf
    ) -> np.ndarray:
        """Rows for each chain. Calls are sized by work and not by time, so a seed fixes them."""
        found, done, diverged = [], 0, 0.0
        for walker in self.walkers:
            walker.begin_adapting()
        while done < count and diverged <= most_diverging:
            if self.recent and budget.is_spent():
                raise budget.SpentError
            now = min(
                int(np.clip(_WORK / self._work / self._steps, _FEWEST, _WINDOW)), count - done
            )
            began = time.monotonic()
            rows = np.array(
                together(lambda one, now=now: one.advance(now, aim, depth), self.walkers)
            )
            self._steps = rows[..., self.free.size + STATISTICS.index("n_steps")].mean(1).max()
            diverged += rows[..., self.free.size + STATISTICS.index("diverging")].sum()
            found.append(rows)
            self.recent, done = [*self.recent[-7:], rows], done + now
            left = (time.monotonic() - began) * (count - done) / now
            progress(f"{done / count:.0%}, {min(left, budget.left()):.0f} s left: {self.stage}")
        for walker in self.walkers if aim else ():
            walker.end_adapting()
        return np.concatenate(found, 1)

    def learn(self, rows: np.ndarray) -> None:
        """Take the metric from draws, shrunk a little towards the present one."""
        u = rows[..., : self.free.size].reshape(-1, self.free.size)[:, self.free]
        old = self.walkers[0].root[self.free]
        weight = len(u) / (len(u) + 5.0 * len(old))
        covariance = weight * np.atleast_2d(np.cov(u.T)) + (1 - weight) * old @ old.T
        root = np.zeros_like(self.walkers[0].root)
        root[self.free] = np.linalg.cholesky(covariance)
        for walker in self.walkers:
            walker.root = root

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
