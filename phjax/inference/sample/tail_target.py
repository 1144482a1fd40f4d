"""The posterior density of a flexible tail, and its mode."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from phjax.data.terms import Terms
from phjax.inference import headline
from phjax.inference.optimise.curvature import whitening
from phjax.inference.optimise.prepared import PreparedData
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.digits import shortened_laws
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.target import Mode
from phjax.models.core.likelihood import weighted_sum
from phjax.models.flexible_tail.pieces import PIECES, Layout, Pieces
from phjax.models.flexible_tail.prior import learning_rate
from phjax.models.flexible_tail.views import TailView
from phjax.runtime.programs import brief_jit

_NEWTON_STEPS = 50
_HALVINGS = 30
_CLOSE = 1e-3  # in log density: how near the mode the normal approximation is centred


class TailDensity(NamedTuple):
    """The compiled side: a normal prior on u, and the claims."""

    mean: np.ndarray
    precision: np.ndarray
    layout: Layout
    terms: Terms
    power: np.ndarray  # of the likelihood

    @property
    def is_small(self) -> bool:
        return False

    @property
    def width(self) -> int:
        return sum(points.y.size for points in self.terms.values())

    @property
    def work(self) -> int:
        return 10 * self.width

    def log_density(self, u: Array) -> Array:
        """The log posterior up to a constant."""
        law = self.layout.law(u)
        gap = u - self.mean
        likelihood = sum(weighted_sum(law, kind, points) for kind, points in self.terms.items())
        return -0.5 * gap @ self.precision @ gap + self.power * likelihood


@brief_jit
def _expansion(density: TailDensity, u: Array) -> tuple[Array, Array, Array]:
    """The log density, its gradient and its Hessian."""

    def gradient(u: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(density.log_density)(u)
        return slope, (value, slope)

    hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(u)
    return value, slope, hessian


class TailTarget:
    """One view of the tail, at the lumpiness that suits the claims best.

    The mode's `log_mass` is the log marginal likelihood, up to a constant that all views share.
    """

    watched: tuple[str, str] = "tail_index", "VaR"
    charts = 1

    def __init__(self, model: TailView, pieces: Pieces, prepared: PreparedData) -> None:
        self.model = model
        self.name = model.name
        self.free = pieces.free
        self._layout = pieces.layout
        self._prepared = prepared
        options = []
        start = pieces.rough
        power = np.asarray(learning_rate(pieces.summary.n))
        for mean, covariance in model.priors(pieces):
            density = TailDensity(
                mean, np.linalg.inv(covariance), pieces.standard_layout, pieces.terms, power
            )
            mode = self._mode(density, start)
            mode = mode._replace(log_mass=mode.log_mass - np.linalg.slogdet(covariance)[1] / 2)
            options.append((mode, density, covariance[PIECES - 1, PIECES - 1]))
            start = mode.centre
        self.mode, self.density, self._limit_variance = max(options, key=lambda o: o[0].log_mass)

    def _mode(self, density: TailDensity, u: np.ndarray) -> Mode:
        """By Newton's method, halving any step that loses."""
        value, gradient, hessian = jax.device_get(_expansion(density, u))
        root = self._root(hessian)
        for _ in range(_NEWTON_STEPS):
            step = root @ (gradient @ root)
            if gradient @ step < _CLOSE:
                break
            step /= max(np.abs(step).max() / 2, 1.0)
            for trial in (u + step / 2**halving for halving in range(_HALVINGS)):
                expansion = jax.device_get(_expansion(density, trial))
                if expansion[0] > value:
                    u = trial
                    value, gradient, hessian = expansion
                    break
            root = self._root(hessian)
        return Mode(u, root, float(value + np.linalg.slogdet(root[self.free])[1]))

    def _root(self, hessian: np.ndarray) -> np.ndarray:
        return whitening(-hessian[np.ix_(self.free, self.free)], self.free, 1e-3)

    def refined(self, u: np.ndarray) -> bool:
        """Never: the claims are held exactly."""
        return False

    def part(
        self, u: np.ndarray, statistics: dict[str, np.ndarray], health: SamplerDiagnostics
    ) -> ModelDraws:
        """The laws at draws of u, which has the shape (chains, draws, size)."""
        knots = np.broadcast_to(self._layout.knots, (*u.shape[:2], self._layout.knots.size))
        with np.errstate(over="ignore", divide="ignore"):
            laws = self._layout._replace(knots=knots).law(u)
        gap = u - self.density.mean
        # Reweighting by a power of the whole prior, in dozens of dimensions, would give only noise.
        statistics = statistics | {
            "log_prior": -(gap[..., PIECES - 1] ** 2) / 2 / self._limit_variance
        }
        if "lp" in statistics:
            log_prior = -0.5 * np.sum(gap @ self.density.precision * gap, -1)
            standard = (statistics["lp"] - log_prior) / self.density.power
            statistics["total_log_likelihood"] = standard + self._prepared.jacobian
        else:
            laws = shortened_laws(laws)
        return ModelDraws(
            self.model,
            laws,
            headline.of_draws(laws, self._prepared.claims.largest),
            statistics,
            health,
        )
