"""The posterior density of one model, and its modes."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from phjax.inference import headline
from phjax.inference.optimise.curvature import information, whitening
from phjax.inference.optimise.em import QuasiNewton
from phjax.inference.optimise.loop import values_at
from phjax.inference.optimise.objective import Objective
from phjax.inference.optimise.prepared import FINEST
from phjax.inference.optimise.solution import Solution
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.stacked import stacked
from phjax.models.core.priors import Prior
from phjax.models.core.space import ParameterSpace, Position
from phjax.numerics.logspace import HUGE
from phjax.numerics.tracing import Values, namespace
from phjax.runtime.mapping import in_batches
from phjax.runtime.programs import brief_jit

_CHARTS = 12
_PRIORS_AT_ONCE = 500
_NEGLIGIBLE = 4.0  # a mode this far below the best in log mass gets no chain
_REMOTE = 100.0  # prior deviations
_WALL = 1000.0  # the precision with which a prior holds log widths above their least
_AGREEMENT = 0.05  # the spread, over draws, of the compressed log-likelihood's error


class LogDensity(Protocol):
    """A pytree that holds all that a log posterior needs. If it `is_small`, its loops are fused."""

    @property
    def is_small(self) -> bool: ...

    @property
    def width(self) -> int: ...

    @property
    def work(self) -> int:
        """The numbers that one evaluation goes through, of which it holds `width` at once."""
        ...

    def log_density(self, u: Array) -> Array: ...


class Sampled(Protocol):
    """What the samplers need of a posterior. `free` marks the coordinates of u that move."""

    charts: int  # how many the sampler may use; 1 for a posterior that is nearly normal
    name: str
    free: np.ndarray

    @property
    def watched(self) -> tuple[str, ...]:
        """The figures by which mixing is judged."""
        ...

    @property
    def density(self) -> LogDensity: ...

    def refined(self, u: np.ndarray) -> bool: ...

    def part(
        self, u: np.ndarray, statistics: dict[str, np.ndarray], health: SamplerDiagnostics
    ) -> ModelDraws: ...


class Density(NamedTuple):
    """The compiled side of a model's posterior."""

    prior: Prior
    objective: Objective
    narrowest: np.ndarray | None  # the width that a mixture's components may not go under

    @property
    def is_small(self) -> bool:
        return not (self.prior.given or self.prior.link.pooling) and self.objective.is_small

    @property
    def width(self) -> int:
        return self.objective.width

    @property
    def work(self) -> int:
        return self.width * sum(int(count[0]) for count in self.objective.blocks.counts.values())

    def log_density(self, u: Array) -> Array:
        """The log posterior up to a constant. It has first derivatives."""
        theta, log_prior = self.prior(u)
        wall = _wall(self.objective.space, theta, self.narrowest)
        return log_prior - wall + self.objective.value(theta)


def _wall(space: ParameterSpace, theta: Values, narrowest: Values | float | None) -> Values | float:
    """The penalty on components that are too narrow, for θ along the last axis."""
    if narrowest is None:
        return 0.0
    xp = namespace(theta)
    shortfall = xp.log(narrowest / space.builder.widths(space.entries(theta)))
    return _WALL * xp.sum(xp.maximum(shortfall, 0.0) ** 2, -1) / 2


@brief_jit
def _prior_with_slopes(prior: Prior, u: Array) -> Any:
    return prior(u), jax.jacfwd(prior)(u)


@brief_jit
def _prior_of_each(prior: Prior, u: Array) -> Any:
    w, log_prior = jax.vmap(prior.entries)(u)
    return jax.vmap(prior.link)(w), log_prior, w


class Mode(NamedTuple):
    """A local maximum, with the normal approximation u = centre + root·z and its log mass."""

    centre: np.ndarray
    root: np.ndarray
    log_mass: float


def mode_near(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], u: np.ndarray, free: np.ndarray
) -> Mode:
    """The mode that u leads to, from a function that gives the log density and its gradient."""
    from scipy.optimize import minimize

    def root_at(u: np.ndarray) -> np.ndarray:
        return whitening(information(lambda u: function(u)[1], u, free), free, 0.25)

    def loss(z: np.ndarray, u: np.ndarray, root: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = function(u + root @ z)
        return (-value, -gradient @ root) if np.isfinite(value) else (HUGE, 0 * z)

    root = root_at(u)
    options = {"maxiter": 200, "gtol": 1e-3}
    optimum = minimize(loss, np.zeros(root.shape[1]), (u, root), "BFGS", True, options=options)
    u = u + root @ optimum.x
    root = root_at(u)
    return Mode(u, root, function(u)[0] + np.linalg.slogdet(root[free])[1])


class Target:
    """The posterior on the host. It reuses the fitter's program, so it needs none of its own."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        model = solution.model
        point = solution.best.point
        self.space = point.space
        self.blocks = solution.blocks
        self.prior_builder = model.prior(point, solution.summary)
        self.name = model.name
        self.free = self.prior_builder.prior.free
        self._narrowest = model.least_width(point, solution.summary)
        self.watched: tuple[str, ...] = solution.law(point)._watched
        self.charts = _CHARTS
        if point.space.precision is not None:  # the prior holds the groups together now
            self.space = dataclasses.replace(point.space, precision=0 * point.space.precision)
            self.watched = (*self.watched, "coefficients")
            self.charts = 1

    @property
    def density(self) -> Density:
        narrowest = None if self._narrowest is None else np.asarray(self._narrowest)
        objective = Objective(self.space, self.blocks)
        return jax.device_put(Density(self.prior_builder.prior, objective, narrowest))

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The log posterior and its gradient."""
        (theta, prior), (jacobian, slope) = jax.device_get(
            _prior_with_slopes(self.prior_builder.prior, u)
        )
        at = self.solution.at(Position(self.space, theta), self.blocks)
        return float(at.value + prior), at.gradient @ jacobian + slope

    def thetas(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """θ, the log prior and the sites' entries, for u along the last axis."""
        program = functools.partial(_prior_of_each, self.prior_builder.prior)
        theta, prior, w = in_batches(program, _PRIORS_AT_ONCE, u.reshape(-1, u.shape[-1]))
        return theta.reshape(u.shape), prior.reshape(u.shape[:-1]), w.reshape(u.shape)

    def log_densities(self, u: np.ndarray) -> np.ndarray:
        """`density.log_density` at each row of u."""
        thetas, log_prior, _ = self.thetas(u)
        values = values_at(QuasiNewton(), Objective(self.space, self.blocks), thetas)
        with np.errstate(all="ignore"):
            return log_prior - _wall(self.space, thetas, self._narrowest) + values

    def modes(self) -> list[Mode]:
        """The distinct modes that the search's optima lead to, largest first."""
        solution = self.solution
        modes = []
        for optimum in solution.result.optima[:4]:
            if np.array_equal(optimum.point.space.ties, self.space.ties):
                theta = solution.model.identified(optimum.point).theta
                mode = self._mode_from(
                    self.prior_builder.coordinates(theta, 1 / solution.summary.n)
                )
                if np.isfinite(mode.log_mass) and not any(self._same(mode, m) for m in modes):
                    modes.append(mode)
        modes.sort(key=lambda mode: -mode.log_mass)
        return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]

    def _mode_from(self, u: np.ndarray) -> Mode:
        """A fit may have run off to a limit of its family, too far for a climb under the prior.

        The climb then starts from the prior's centre, for every parameter that has one.
        """
        prior = self.prior_builder.prior
        is_normal = (prior.precision > 0) & ~prior.gaps
        if np.max(is_normal * prior.precision * (u - prior.mean) ** 2) > _REMOTE**2:
            u = mode_near(self, np.where(is_normal, prior.mean, u), self.free).centre
        return mode_near(self, u, self.free)

    def _same(self, a: Mode, b: Mode) -> bool:
        """Whether two modes coincide, or are one mixture with its components renamed."""
        distance = np.linalg.norm(np.linalg.lstsq(a.root, b.centre - a.centre)[0])
        return bool(distance < 1 or abs(a.log_mass - b.log_mass) < 1e-3)

    def refined(self, u: np.ndarray) -> bool:
        """Check the compression on draws, and move to a finer level if it fails."""
        solution = self.solution
        prepared = self.solution.prepared
        if not prepared.can_compress:
            return False
        rows = u.reshape(-1, u.shape[-1])
        points = [Position(self.space, theta) for theta in self.thetas(rows)[0][:: len(rows) // 12]]
        whole = np.array([solution.at(point, prepared.blocks(FINEST)).value for point in points])
        before = self.blocks
        for level in range(solution.result.level + 1, FINEST + 1):
            errors = whole - [solution.at(point, self.blocks).value for point in points]
            if errors.std() < _AGREEMENT:
                break
            self.blocks = prepared.blocks(level)
        return self.blocks is not before

    def part(
        self, u: np.ndarray, statistics: dict[str, np.ndarray], health: SamplerDiagnostics
    ) -> ModelDraws:
        """The laws at draws of u, which has the shape (chains, draws, size)."""
        solution = self.solution
        thetas, log_prior, w = self.thetas(u)
        laws = stacked(solution.model, self.space, thetas, solution.summary)
        figures = headline.of_draws(laws, solution.claims.largest)
        for name, value in self.prior_builder.values(
            w
        ).items():  # a mixture has an index for each part
            figures.setdefault(
                "tail_indices" if name == "tail_index" and value.ndim > 2 else name, value
            )
        if design := solution.model.design:
            figures["coefficients"] = np.asarray(design.coefficients(self.space.entries(thetas)))
        statistics = {**statistics, "log_prior": log_prior}
        if "lp" in statistics:
            value = statistics["lp"] - log_prior + solution.prepared.jacobian
            statistics["total_log_likelihood"] = value
        return ModelDraws(solution.model.given, laws, figures, statistics, health)
