"""Drawing from one model's posterior, unattended."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from phjax._errors import InputError
from phjax.inference.optimise.solution import Solution
from phjax.inference.sample import approximate, budget
from phjax.inference.sample.diagnostics import (
    FEWEST_DRAWS,
    MAX_DIVERGING,
    MIN_ESS,
    SamplerDiagnostics,
    mixing,
)
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.tabulated import tabulated_part
from phjax.inference.sample.tail_target import TailTarget
from phjax.inference.sample.target import Mode, Sampled, Target

if TYPE_CHECKING:
    from phjax.inference.sample.nuts import Sampler

METHODS = ("nuts", "svi", "laplace")
# Transitions: between fits of the charts, and for a step size.
_WARM_UP = (120, 160)
_TUNING = 100
_AIMS = (0.85, 0.93, 0.98)  # acceptance rates
_MAX_THIN = 16
_MAX_STEPS = 600  # leapfrog steps for each kept draw, past which thinning is given up


class NoModeError(InputError):
    """A posterior has no mode from which draws could start."""


def part_of(
    solution: Solution, method: str, shape: tuple[int, int], seed: int, most_steps: int = _MAX_STEPS
) -> ModelDraws:
    """Draws of shape (chains, draws). NUTS thins them up to `most_steps` leapfrog steps each."""
    target = Target(solution)
    if method == "prior":
        u = target.prior_builder.sample(np.random.default_rng(seed), shape[0] * shape[1])
        return target.part(u.reshape(*shape, -1), {}, SamplerDiagnostics())
    if method == "nuts":
        return by_nuts(target, _modes(target), shape, seed, most_steps)
    u, health = approximate.resampled(target, _modes(target)[0], method, shape, seed)
    return target.part(u, {}, health)


def tail_part(target: TailTarget, method: str, shape: tuple[int, int], seed: int) -> ModelDraws:
    """Draws of a flexible tail. An average rests on them, so NUTS redoes quick ones that fail."""
    if method != "nuts":
        u, health = approximate.resampled(target, target.mode, method, shape, seed)
        if health.ok:
            return target.part(u, {}, health)
    return by_nuts(target, [target.mode], shape, seed)


def quick_part(solution: Solution, method: str, shape: tuple[int, int], seed: int) -> ModelDraws:
    """Approximate draws of a model that has a minor share of an average, as tabulated laws."""
    target = Target(solution)
    u, health = approximate.resampled(target, _modes(target)[0], method, shape, seed, fewest=True)
    return tabulated_part(target, u, health)


def _modes(target: Target) -> list[Mode]:
    if modes := target.modes():
        return modes
    if target.prior_builder.prior.given:
        raise NoModeError("The priors rule out every law that fits these claims. Widen them.")
    raise NoModeError(
        f"The fit of {target.name} has run to a limit of its family, and its posterior has no mode "
        "near there. Use a smaller model or another family, or name no model."
    )


def by_nuts(
    target: Sampled,
    modes: list[Mode],
    shape: tuple[int, int],
    seed: int,
    most_steps: int = _MAX_STEPS,
) -> ModelDraws:
    """Draws from chains that start spread over the modes."""
    from phjax.inference.sample.nuts import Sampler

    sampler = Sampler(target, modes, shape[0], seed)
    part = None
    try:
        sampler.stage = f"warming up for {target.name}"
        rows = sampler.advance(120, 0.8, 6)[:, 20:]
        if target.refined(rows[..., : target.free.size]):
            return by_nuts(target, modes, shape, seed, most_steps)
        sampler.learn(rows)
        for count in _WARM_UP[: None if target.charts > 1 else 1]:
            rows = np.hstack([rows, sampler.advance(count, 0.8, 7)])
            sampler.learn(rows)
        for attempt in _attempts(target, sampler, rows, shape[1], most_steps):
            part = attempt
    except budget.SpentError:
        if part is None:  # the latest draws are repeated to fill the shape
            rows = np.concatenate(sampler.recent, 1)[:, -shape[1] :]
            part = _part(target, rows).stretched(shape[1])
            return replace(
                part, health=SamplerDiagnostics(np.inf, 0.0, 0, rows[..., 0].size, out_of_time=True)
            )
        return replace(part, health=replace(part.health, out_of_time=not part.health.ok))
    assert part is not None
    return part


def _part(target: Sampled, rows: np.ndarray) -> ModelDraws:
    from phjax.inference.sample.nuts import STATISTICS

    size = target.free.size
    statistics = dict(zip(STATISTICS, np.moveaxis(rows[..., size:-size], -1, 0), strict=True))
    return target.part(rows[..., :size], statistics, SamplerDiagnostics())


def _judged(target: Sampled, rows: np.ndarray, thin: int) -> ModelDraws:
    """The draws of some thinned rows, with their health."""
    part = _part(target, rows)
    columns = (np.moveaxis(np.atleast_3d(part.figures[name]), -1, 0) for name in target.watched)
    # A light tail's index is inf in every draw, and VaR may rest on an atom.
    varying = [x for each in columns for x in each if (x != x.flat[0]).any()]
    r_hats, sizes = zip(*map(mixing, varying or [part.statistics["lp"]]), strict=True)
    diverged = int(part.statistics["diverging"].sum())
    return replace(
        part, health=SamplerDiagnostics(max(r_hats), min(sizes), diverged, rows[..., 0].size * thin)
    )


def _attempts(
    target: Sampled, sampler: "Sampler", warm_up: np.ndarray, draws: int, most_steps: int
) -> Iterator[ModelDraws]:
    """Sets of draws until one is good.

    Trouble means that the chains have found an arm with no chart, so the charts are learnt again.
    After divergences the chains start afresh with shorter steps. Slow ones go on, and are thinned.
    """
    aims = list(_AIMS)
    thin = 1
    seen = warm_up
    kept = none = warm_up[:, :0]
    for attempt in itertools.count(1):
        sampler.stage = f"sampling {target.name}" + (f", attempt {attempt}" if attempt > 1 else "")
        if kept is none:
            sampler.tune(aims.pop(0), _TUNING)
        allowed = MAX_DIVERGING * draws * thin * len(kept) if aims else np.inf
        more = sampler.advance(
            draws * thin - kept.shape[1], most_diverging=allowed - sampler.divergences(kept)
        )
        kept = np.hstack([kept, more])
        seen = np.hstack([seen, more])
        if sampler.divergences(kept) > allowed:
            kept = none
        else:
            yield (part := _judged(target, sampler.thinned(kept, thin), thin))
            most = min(int(thin * most_steps / part.statistics["n_steps"].mean()), _MAX_THIN)
            if part.health.mixed or len(kept) * draws < FEWEST_DRAWS or thin >= most:
                return
            shortfall = 1.5 * MIN_ESS / max(part.health.ess or 1, 1)
            thin = min(int(np.ceil(thin * np.clip(shortfall, 2, 4))), most)
        sampler.learn(seen)
