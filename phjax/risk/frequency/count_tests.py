"""Whether counts are Poisson about their expected values. Each gives a figure and a p-value."""

import numpy as np

Outcome = tuple[float, float] | tuple[None, None]
_STEEPEST = 20.0  # the bound on the log of the rate's rise over the whole span
_LEAST_IN_A_CELL = 5  # periods that each cell of Pearson's test must expect
_LEAST_PERIODS = 3 * _LEAST_IN_A_CELL  # the test needs three cells


def dispersion(counts: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """The variance over the mean, tested for being too large."""
    from scipy.special import chdtrc

    pearson = float(np.sum((counts - expected) ** 2 / expected))
    return pearson / (counts.size - 1), float(chdtrc(counts.size - 1, pearson))


def poisson_shape(counts: np.ndarray, expected: np.ndarray) -> Outcome:
    """Pearson's test of the whole law, for equal means. Cells are merged until each expects 5."""
    if np.ptp(expected) > 1e-9 * expected.max() or counts.size < _LEAST_PERIODS:
        return None, None
    from scipy import stats

    fitted = stats.poisson(counts.mean())
    least = _LEAST_IN_A_CELL / counts.size
    # Each cell's largest count, and the probability of the cells so far.
    tops = []
    taken = 0.0
    while taken + 2 * least <= 1 and fitted.sf(top := fitted.ppf(taken + least)) >= least:
        tops.append(top)
        taken = fitted.cdf(top)
    if len(tops) < 2:
        return None, None
    cells = counts.size * np.diff([0, *fitted.cdf(tops), 1])
    observed = np.bincount(np.searchsorted(tops, counts), minlength=cells.size)
    statistic, p_value = stats.chisquare(observed, cells, ddof=1)
    return float(statistic), float(p_value)


def trend(counts: np.ndarray, expected: np.ndarray) -> Outcome:
    """The rate's rise in each period, by Poisson regression. Its test allows for dispersion."""
    from scipy.optimize import minimize_scalar
    from scipy.special import chdtrc, fdtrc

    if counts.size < 3:
        return None, None
    time = np.linspace(-0.5, 0.5, counts.size)

    def means(rise: float) -> np.ndarray:
        tilted = expected * np.exp(rise * time)
        return tilted * counts.sum() / tilted.sum()

    def loss(rise: float) -> float:
        return float(-counts @ np.log(means(rise)))

    rise = float(minimize_scalar(loss, bounds=(-_STEEPEST, _STEEPEST))["x"])  # pyright: ignore[reportIndexIssue]
    gain = max(2 * (loss(0.0) - loss(rise)), 0.0)
    degrees = counts.size - 2
    spread = np.sum((counts - means(rise)) ** 2 / means(rise)) / degrees
    p_value = max(chdtrc(1, gain), fdtrc(1, degrees, gain / spread) if spread > 0 else 0.0)
    return float(np.expm1(rise / (counts.size - 1))), float(p_value)
