"""Laws outside phjax's matrix families, from SciPy, for studies of coverage."""

import numpy as np
from scipy import stats


class LognormalPareto:
    """A lognormal law up to its 90% quantile, and then the Pareto tail that keeps f continuous."""

    body = stats.lognorm(1.0)
    start = body.ppf(0.9)
    index = start * body.pdf(start) / 0.1

    def ppf(self, q):
        return np.where(q < 0.9, self.body.ppf(q), self.start * (0.1 / (1 - q)) ** (1 / self.index))


TRUTHS = {
    "Burr": stats.burr12(2.0, 0.9),
    "Fréchet": stats.invweibull(2.0),
    "GPD": stats.genpareto(0.5),
    "lognormal-Pareto": LognormalPareto(),
    "lognormal": stats.lognorm(1.5),
    "Weibull": stats.weibull_min(0.6),
}
