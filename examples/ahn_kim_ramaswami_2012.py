"""LogPH on the Danish fire claims. It needs the extra `data`."""

import numpy as np
from published import beside, heading

import phjax

y = phjax.datasets.danish().losses
y = y[y > 1]
fit = phjax.fit(y, phjax.Model("logph", 2, "general", fixed={"scale": 1.0}))
printed = phjax.LogPH([0.622, 0.378], [[-4.000, 3.564], [0.267, -1.813]])

heading("Ahn, Kim and Ramaswami (2012)")
beside("Tail index", 1.44, fit.distribution.tail_index(), 0.01)
gain = fit.log_likelihood - phjax.log_likelihood(printed, y)
print(f"  Their α and T are {gain:.2f} below the maximum log-likelihood.")
for u, shape, scale, peaks, logph in (
    (10, 0.497, 6.975, -374.89, -375.98),
    (18, 0.735, 7.350, -175.30, -177.75),
):
    gpd = phjax.tail.gpd(y, u)
    beside(f"Above {u}: GPD shape", shape, gpd.shape, 1e-3)
    beside("  scale", scale, gpd.scale, 1e-3)
    beside("  log-likelihood", peaks, gpd.log_likelihood, 0.01)
    beside("  that of their LogPH", logph, np.sum(printed.excess(u).log_prob(y[y > u] - u)), 0.05)
