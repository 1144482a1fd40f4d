"""The classical estimators of Sergidou's thesis, for a plain sample."""

import numpy as np

from phjax._checks import checked_choice
from phjax.data.claims import ClaimsLike
from phjax.distributions.classical.laws import Lognormal, Pareto, Weibull
from phjax.tail.sample import descending

_LOG_SHAPES = -12, 60  # the range in which the log of a Weibull shape is sought


def pareto(y: ClaimsLike, method: str = "likelihood") -> Pareto:
    """Estimate a Pareto law whose scale is the smallest positive loss.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
        method: "likelihood"; or regression on the sample's P(Y ≥ y), "linear" in logs or
            "nonlinear" by least squares.

    Returns:
        A `Pareto`. Its shape is the tail index; the α of Sergidou's thesis is that plus 1.
    """
    method = checked_choice("method", method, ("likelihood", "linear", "nonlinear"))
    losses = descending(y, "The Pareto estimator", 2)
    logs = np.log(losses / losses[-1])
    survival = np.arange(1, logs.size + 1) / logs.size
    shape = 1 / logs.mean()
    if method == "linear":
        shape = -np.polyfit(logs, np.log(survival), 1)[0]
    elif method == "nonlinear":
        from scipy.optimize import least_squares

        optimum = least_squares(lambda a: a[1] * np.exp(-a[0] * logs) - survival, [shape, 1.0])
        shape = optimum.x[0]
    return Pareto(shape, losses[-1])


def lognormal(y: ClaimsLike) -> Lognormal:
    """The `Lognormal` law of greatest likelihood for the positive losses.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
    """
    logs = np.log(descending(y, "The lognormal estimator", 2))
    return Lognormal(logs.mean(), logs.std())


def weibull(y: ClaimsLike) -> Weibull:
    """The `Weibull` law of greatest likelihood for the positive losses.

    Args:
        y: An array of losses, or `Claims` that are exact and have at most one truncation point.
    """
    from scipy.optimize import brentq

    losses = descending(y, "The Weibull estimator", 2)
    logs = np.log(losses / losses[0])

    def score(log_shape: float) -> float:
        shape = np.exp(log_shape)
        return np.average(logs, weights=np.exp(shape * logs)) - logs.mean() - 1 / shape

    shape = np.exp(brentq(score, *_LOG_SHAPES, xtol=1e-14, full_output=True)[0])
    return Weibull(shape, losses[0] * np.exp(shape * logs).mean() ** (1 / shape))
