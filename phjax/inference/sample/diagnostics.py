"""How far draws can be trusted."""

from dataclasses import dataclass

import numpy as np

from phjax._text import plural
from phjax.numerics.logspace import HUGE

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_DIVERGING = 0.005
MAX_PARETO_K = 0.7
FEWEST_DRAWS = 800  # fewer cannot be expected to pass, whatever is done


@dataclass(frozen=True)
class SamplerDiagnostics:
    """Whether draws can be trusted. A figure is None where the method has none.

    Attributes:
        r_hat: The worst R-hat of the tail index and VaR.
        ess: Their smallest bulk effective sample size, or that of the importance weights.
        divergences: The transitions that diverged.
        transitions: All the transitions, with those that were thinned away.
        pareto_k: The tail shape of an approximation's importance weights.
        out_of_time: Whether the time limit cut the sampling short.
    """

    r_hat: float | None = None
    ess: float | None = None
    divergences: int = 0
    transitions: int = 0
    pareto_k: float | None = None
    out_of_time: bool = False

    @property
    def mixed(self) -> bool:
        return (self.r_hat is None or self.r_hat <= MAX_R_HAT) and (
            self.ess is None or self.ess >= MIN_ESS
        )

    @property
    def smooth(self) -> bool:
        return self.divergences <= MAX_DIVERGING * self.transitions

    @property
    def ok(self) -> bool:
        stable = self.pareto_k is None or self.pareto_k <= MAX_PARETO_K
        return self.mixed and self.smooth and stable and not self.out_of_time

    def __str__(self) -> str:
        if self.out_of_time:
            return f"out of time, with {plural(self.transitions, 'draw')}"
        if self.pareto_k is not None:
            return f"Pareto k {self.pareto_k:.2f}, ESS {self.ess:,.0f}"
        if self.r_hat is None:
            return "independent draws"
        divergences = plural(self.divergences, "divergence")
        return f"R-hat {self.r_hat:.3f}, ESS {self.ess:,.0f}, {divergences}"


def worst(healths: list[SamplerDiagnostics]) -> SamplerDiagnostics:
    """The health of draws that were joined from several runs of NUTS."""
    return SamplerDiagnostics(
        max(health.r_hat or 0.0 for health in healths),
        min(health.ess or 0.0 for health in healths),
        sum(health.divergences for health in healths),
        sum(health.transitions for health in healths),
        out_of_time=any(health.out_of_time for health in healths),
    )


def _normal_scores(x: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    _, which, counts = np.unique(x, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[which].reshape(x.shape)
    return ndtri((ranks - 0.375) / (x.size + 0.25))


def mixing(x: np.ndarray) -> tuple[float, float]:
    """Rank-normalised split R-hat, folded too, and bulk ESS, of draws (chains, draws)."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    half = x.shape[1] // 2
    if half < 2 or (x == x.flat[0]).all():
        return np.inf, 0.0
    x = np.concatenate([x[:, :half], x[:, -half:]]).clip(-HUGE, HUGE)
    bulk = _normal_scores(x)
    folded = _normal_scores(np.abs(x - np.median(x)))
    with np.errstate(all="ignore"):
        r_hat = np.fmax(gelman_rubin(bulk), gelman_rubin(folded))
        ess = np.clip(np.nan_to_num(effective_sample_size(bulk)), 0, x.size * np.log10(x.size))
    return float(np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf)), float(ess)


def pareto_k(log_weights: np.ndarray) -> float:
    """The shape of the importance weights' tail: above 0.7, they cannot be trusted.

    It is Zhang and Stephens's estimate of a GPD's shape, for which that rule was made. NumPyro's
    public function takes no weights, and importing ArviZ's would double the time of a default run.
    """
    count = int(min(0.2 * log_weights.size, 3 * np.sqrt(log_weights.size)))
    top = np.exp(np.sort(log_weights)[-count - 1 :] - log_weights.max())
    excess = top[1:] - top[0]
    if count < 5 or not (quartile := excess[int(count / 4 + 0.5) - 1]) > 0:
        return np.inf
    # A posterior mean over a grid of shape / scale, with the shape profiled out.
    size = 30 + int(np.sqrt(count))
    rates = (np.sqrt(size / (np.arange(size) + 0.5)) - 1) / (3 * quartile) - 1 / excess[-1]
    shapes = np.log1p(np.outer(rates, excess)).mean(1)
    profile = count * (np.log(rates / shapes) - shapes)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    return float(np.log1p(rate * excess).mean())


def truncated_weights(log_weights: np.ndarray) -> np.ndarray:
    """Importance weights along the first axis, capped as Ionides proposed, which sum to 1."""
    weights = np.exp(log_weights - log_weights.max(0))
    weights = np.minimum(weights, weights.mean(0) * np.sqrt(len(weights)))
    return weights / weights.sum(0)
