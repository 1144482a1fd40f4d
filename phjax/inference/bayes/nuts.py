"""NumPyro's NUTS transition, in coordinates that make the posterior round.

The dense metric is the whitening u = centre + root·z. It is data, learnt on the host from all the
chains together, so warm-up, sampling and retries share one compiled program.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import hmc_util

from phjax._numerics.fusing import Loop
from phjax._numerics.mapping import Call, run_all, together
from phjax.inference.bayes.target import LogDensity, Mode, Sampled

_WINDOW = 250  # transitions in one compiled call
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


@Loop
def _run(
    density: LogDensity, u: Array, root: Array, settings: _Settings, noise: Array, seed: Array
) -> Any:
    """`count` transitions from u. Each row of the result is z and then the statistics."""

    def kinetic(_: Any, momentum: Array) -> Array:
        return 0.5 * momentum @ momentum

    _, leapfrog = hmc_util.velocity_verlet(lambda z: -density.log_density(u + root @ z), kinetic)
    util: Any = hmc_util  # its annotations allow no traced settings
    begin, adapt = util.dual_averaging()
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
    start = nowhere, begin(jnp.log(2 * settings.step_size)), settings.step_size, rows
    _, averaging, _, rows = jax.lax.fori_loop(0, settings.count + 1, transition, start)
    return rows, jnp.where(settings.aim > 0, jnp.exp(averaging[1]), settings.step_size)


class Walker:
    """One Markov chain: where it is, its metric and its step size."""

    def __init__(self, density: LogDensity, mode: Mode, rng: np.random.Generator) -> None:
        self.density, self.root, self.rng, self.step_size = density, mode.root, rng, 0.3
        self.u = mode.centre + 0.5 * mode.root @ rng.normal(size=mode.root.shape[1])

    def advance(self, count: int, aim: float = 0.0, depth: int = _DEPTH) -> np.ndarray:
        """Rows of u followed by the statistics."""
        size, moving = self.root.shape
        root, found = np.pad(self.root, [(0, 0), (0, size - moving)]), []
        for done in range(0, count, _WINDOW):
            now = min(count - done, _WINDOW)
            # Spare coordinates have no momentum and feel no force, so they cost nothing.
            noise = np.pad(
                self.rng.normal(size=(_WINDOW + 1, moving)), [(0, 0), (0, size - moving)]
            )
            settings = _Settings(*map(np.asarray, (now, float(self.step_size), aim, depth)))
            arguments = self.density, self.u, root, settings, noise, self.rng.integers(2**62)
            call = Call(_run, arguments, self.density.is_small, self.density.width)
            ((rows, step_size),) = run_all([call])
            rows = np.array(rows)[1 : now + 1]
            rows[:, :size] = self.u + rows[:, :size] @ root.T
            self.u, self.step_size = rows[-1, :size], float(step_size)
            found.append(rows)
        return np.concatenate(found)


class Sampler:
    """Chains that are spread over some modes, and learn one metric together."""

    def __init__(self, target: Sampled, modes: list[Mode], chains: int, seed: Any) -> None:
        density, rngs = jax.device_put(target.density), np.random.default_rng(seed).spawn(chains)
        self.walkers = [Walker(density, modes[i % len(modes)], rng) for i, rng in enumerate(rngs)]
        self.free = target.free

    def advance(self, count: int, aim: float = 0.0, depth: int = _DEPTH) -> np.ndarray:
        """Rows for each chain."""
        return np.array(together(lambda walker: walker.advance(count, aim, depth), self.walkers))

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
