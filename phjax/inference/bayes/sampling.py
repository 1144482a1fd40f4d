"""Drawing from one model's posterior, unattended."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from phjax._errors import InputError
from phjax.inference.bayes import approximate, budget
from phjax.inference.bayes.health import FEWEST_DRAWS, MAX_DIVERGING, Health, mixing
from phjax.inference.bayes.parts import Part
from phjax.inference.bayes.tabulated import tabulated_part
from phjax.inference.bayes.tail_target import TailTarget
from phjax.inference.bayes.target import Mode, Sampled, Target
from phjax.inference.solution import Solution

if TYPE_CHECKING:
    from phjax.inference.bayes.nuts import Sampler

METHODS = ("nuts", "svi", "laplace")
_AIMS = (0.85, 0.95, 0.99)
_ATTEMPTS, _MAX_THIN = 5, 16
_MAX_STEPS = 600  # leapfrog steps for each kept draw, past which thinning is given up


def parts_of(solution: Solution, method: str, shape: tuple[int, int], seed: int) -> list[Part]:
    """Draws of shape (chains, draws): one set, or one for each mode that the chains keep apart."""
    target = Target(solution)
    if method == "prior":
        u = target.belief.sample(np.random.default_rng(seed), shape[0] * shape[1])
        return [target.part(u.reshape(*shape, -1), {}, Health())]
    modes = _modes(target)
    if method != "nuts":
        u, health = approximate.resampled(target, modes[0], method, shape, seed)
        return [target.part(u, {}, health)]
    together = by_nuts(target, modes, shape, seed)
    if together is not None:
        return [together]
    masses = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    masses = masses[masses > 0.05 * masses.sum()]
    parts = filter(None, (by_nuts(target, [mode], shape, seed) for mode in modes[: masses.size]))
    return [
        replace(part, weight=float(mass / masses.sum()), mode=i + 1 if masses.size > 1 else 0)
        for i, (part, mass) in enumerate(zip(parts, masses, strict=True))
    ]


def tail_part(target: TailTarget, method: str, shape: tuple[int, int], seed: int) -> Part:
    """Draws of a flexible tail. An average rests on them, so NUTS redoes quick ones that fail."""
    if method != "nuts":
        u, health = approximate.resampled(target, target.mode, method, shape, seed)
        if health.ok:
            return target.part(u, {}, health)
    part = by_nuts(target, [target.mode], shape, seed)
    assert part is not None  # chains in one mode cannot be apart
    return part


def quick_part(solution: Solution, method: str, shape: tuple[int, int], seed: int) -> Part:
    """Approximate draws of a model that has a minor share of an average, as tabulated laws."""
    target = Target(solution)
    u, health = approximate.resampled(target, _modes(target)[0], method, shape, seed, fewest=True)
    return tabulated_part(target, u, health)


def _modes(target: Target) -> list[Mode]:
    if not (modes := target.modes()):
        raise InputError("The priors rule out every law that fits these claims. Widen them.")
    return modes


def by_nuts(target: Sampled, modes: list[Mode], shape: tuple[int, int], seed: int) -> Part | None:
    """Draws from chains spread over the modes; None if they do not pass between them."""
    from phjax.inference.bayes.nuts import Sampler

    sampler, part = Sampler(target, modes, shape[0], seed), None
    try:
        sampler.stage = f"warming up for {target.name}"
        rows = sampler.advance(120 if len(modes) == 1 else 250, 0.8, 6)[:, 20:]
        u = rows[..., : target.free.size]
        if (
            len(modes) > 1
            and max(mixing(x)[0] for x in np.moveaxis(u[..., target.free], -1, 0)) > 1.2
        ):
            return None
        if target.refined(u):
            return by_nuts(target, modes, shape, seed)
        sampler.learn(rows)
        sampler.learn(sampler.advance(120, 0.8, 7))
        for attempt in _attempts(target, sampler, shape[1]):
            part = attempt
    except budget.SpentError:
        if part is None:  # the latest draws are repeated to fill the shape
            rows = np.concatenate(sampler.recent, 1)[:, -shape[1] :]
            part = _part(target, rows).stretched(shape[1])
            return replace(part, health=Health(np.inf, 0.0, 0, rows[..., 0].size, out_of_time=True))
        return replace(part, health=replace(part.health, out_of_time=not part.health.ok))
    return part


def _part(target: Sampled, rows: np.ndarray) -> Part:
    from phjax.inference.bayes.nuts import STATISTICS

    size = target.free.size
    statistics = dict(zip(STATISTICS, np.moveaxis(rows[..., size:], -1, 0), strict=True))
    return target.part(rows[..., :size], statistics, Health())


def _smoothly(sampler: "Sampler", aim: int, count: int) -> tuple[int, np.ndarray]:
    """Rows, and the aim that gave them. An aim is given up as soon as too many have diverged."""
    while True:
        sampler.tune(_AIMS[aim], 80 + 100 * aim)
        allowed = MAX_DIVERGING * count * len(sampler.walkers) if aim + 1 < len(_AIMS) else np.inf
        rows = sampler.advance(count, most_diverging=allowed)
        if rows.shape[1] == count:
            return aim, rows
        aim += 1


def _attempts(target: Sampled, sampler: "Sampler", draws: int) -> Iterator[Part]:
    """Sets of draws until one is good: with shorter steps after divergences, thinned if slow."""
    aim, thin, kept = 0, 1, None
    for attempt in range(_ATTEMPTS):
        sampler.stage = f"sampling {target.name}" + (f", attempt {attempt + 1}" if attempt else "")
        if kept is None:
            aim, kept = _smoothly(sampler, aim, draws * thin)
        else:  # the chains were only slow, so they go on
            kept = np.concatenate([kept, sampler.advance(draws * thin - kept.shape[1])], 1)
        rows = sampler.thinned(kept, thin)
        part = _part(target, rows)
        watched = (
            x
            for name in target.watched
            for x in np.moveaxis(np.atleast_3d(part.figures[name]), -1, 0)
        )
        # A light tail's index is inf in every draw, and VaR may rest on an atom.
        watched = [x for x in watched if (x != x.flat[0]).any()] or [part.statistics["lp"]]
        r_hats, sizes = zip(*map(mixing, watched), strict=True)
        diverged = int(part.statistics["diverging"].sum())
        health = Health(max(r_hats), min(sizes), diverged, rows[..., 0].size * thin)
        yield replace(part, health=health)
        rough = not health.smooth
        most = min(int(thin * _MAX_STEPS / part.statistics["n_steps"].mean()), _MAX_THIN)
        slow = not health.mixed and rows[..., 0].size >= FEWEST_DRAWS and thin < most
        if not slow and not (rough and aim + 1 < len(_AIMS)):
            return
        if slow:
            thin = min(int(np.ceil(thin * np.clip(600 / max(min(sizes), 1), 2, 4))), most)
        if rough and aim < len(_AIMS) - 1:
            aim, kept = aim + 1, None
            sampler.learn(rows)
