"""Drawing from one model's posterior, unattended."""

from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax._runtime import progress
from phjax.inference import approximate, figures
from phjax.inference.draws import stacked
from phjax.inference.evidence import FINEST
from phjax.inference.health import FEWEST_DRAWS, Health, mixing
from phjax.inference.posterior import Part
from phjax.inference.solution import Solution
from phjax.inference.target import Mode, Target
from phjax.model.regression import Regression
from phjax.model.space import Point

METHODS = ("nuts", "svi", "laplace")
_AIMS = (0.85, 0.95, 0.99)
_ATTEMPTS, _MAX_THIN = 5, 16
_MAX_STEPS = 600  # leapfrog steps for each kept draw, past which thinning is given up
_AGREEMENT = 0.05  # the spread, over draws, of the compressed log-likelihood's error


def parts_of(solution: Solution, method: str, shape: tuple[int, int], seed: int) -> list[Part]:
    """Draws of shape (chains, draws): one set, or one for each mode that the chains keep apart."""
    target = Target(solution)
    if method == "prior":
        u = target.belief.sample(np.random.default_rng(seed), shape[0] * shape[1])
        return [_part(target, u.reshape(*shape, -1), {}, Health())]
    modes = target.modes()
    if not modes:
        raise InputError("The priors rule out every law that fits these claims. Widen them.")
    if method != "nuts":
        mode = approximate.variational(target, modes[0], seed) if method == "svi" else modes[0]
        u, health = approximate.resampled(target, mode, shape, seed)
        return [_part(target, u, {}, health)]
    together = _by_nuts(target, modes, shape, seed)
    if together is not None:
        return [together]
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    masses = masses[masses > 0.05 * masses.sum()]
    parts: list[Any] = [_by_nuts(target, [mode], shape, seed) for mode in modes[: masses.size]]
    for i, (part, mass) in enumerate(zip(parts, masses, strict=True)):
        part.weight, part.mode = float(mass / masses.sum()), i + 1 if len(parts) > 1 else 0
    return parts


def _by_nuts(target: Target, modes: list[Mode], shape: tuple[int, int], seed: int) -> Part | None:
    """Draws from chains spread over the modes; None if they do not pass between them."""
    from phjax.inference.nuts import STATISTICS, Sampler

    name, size = target.solution.model.name, target.free.size
    progress(f"Warming up the sampler for {name}")
    sampler = Sampler(target, modes, shape[0], seed)
    rows = sampler.advance(120 if len(modes) == 1 else 250, 0.8, 6)[:, 20:]
    if (
        len(modes) > 1
        and max(mixing(u)[0] for u in np.moveaxis(rows[..., :size][..., target.free], -1, 0)) > 1.2
    ):
        return None
    if _refined(target, rows[..., :size]):
        return _by_nuts(target, modes, shape, seed)
    sampler.learn(rows)
    sampler.learn(sampler.advance(120, 0.8, 7))

    aim, thin, part, kept = 0, 1, None, None
    for attempt in range(_ATTEMPTS):
        progress(f"Sampling {name}" + (f", attempt {attempt + 1}" if attempt else ""))
        if kept is None:
            sampler.tune(_AIMS[aim], 80 + 100 * aim)
            kept = sampler.advance(shape[1] * thin)
        else:  # the chains were only slow, so they go on
            kept = np.concatenate([kept, sampler.advance(shape[1] * thin - kept.shape[1])], 1)
        rows = sampler.thinned(kept, thin)
        statistics = dict(zip(STATISTICS, np.moveaxis(rows[..., size:], -1, 0), strict=True))
        part = _part(target, rows[..., :size], statistics, Health())
        watched = [part.figures["tail_index"], *np.moveaxis(part.figures["VaR"], -1, 0)]
        # A light tail's index is inf in every draw, and VaR may rest on an atom.
        watched = [x for x in watched if (x != x.flat[0]).any()] or [statistics["lp"]]
        r_hats, sizes = zip(*map(mixing, watched), strict=True)
        diverged = int(statistics["diverging"].sum())
        part.health = Health(max(r_hats), min(sizes), diverged, rows[..., 0].size * thin)
        rough = diverged > (0.002 if aim == 0 else 0.004) * part.health.transitions
        most = min(int(thin * _MAX_STEPS / statistics["n_steps"].mean()), _MAX_THIN)
        slow = not part.health.mixed and rows[..., 0].size >= FEWEST_DRAWS and thin < most
        if not slow and not (rough and aim + 1 < len(_AIMS)):
            break
        if slow:
            thin = min(int(np.ceil(thin * np.clip(600 / max(min(sizes), 1), 2, 4))), most)
        if rough and aim < len(_AIMS) - 1:
            aim, kept = aim + 1, None
            sampler.learn(rows)
    return part


def _refined(target: Target, u: np.ndarray) -> bool:
    """Check the compression on draws, and move the target to a finer level if it fails."""
    solution, evidence = target.solution, target.solution.evidence
    rows = u.reshape(-1, u.shape[-1])
    points = [Point(target.space, theta) for theta in target.thetas(rows)[0][:: len(rows) // 12]]
    whole = np.array([solution.at(point, evidence.blocks(FINEST)).value for point in points])
    before = target.blocks
    for level in range(solution.rung.level + 1, FINEST + 1):
        errors = whole - [solution.at(point, target.blocks).value for point in points]
        if errors.std() < _AGREEMENT:
            break
        target.blocks = evidence.blocks(level)
    return target.blocks is not before


def _part(target: Target, u: np.ndarray, statistics: dict[str, np.ndarray], health: Health) -> Part:
    solution = target.solution
    thetas, log_prior = target.thetas(u)
    laws = stacked(solution.model, target.space, thetas, solution.frame)
    found = figures.of_draws(laws, solution.claims.losses.max())
    model = solution.model
    if isinstance(model, Regression):
        found["coefficients"] = thetas[..., target.space.places("beta")] / model.design.spreads
        model = model.base
    statistics = {**statistics, "log_prior": log_prior}
    if "lp" in statistics:
        value = statistics["lp"] - log_prior + solution.evidence.jacobian
        statistics["total_log_likelihood"] = value
    return Part(model, laws, found, statistics, health)
