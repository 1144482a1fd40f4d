"""LogPH on the Danish fire claims. It needs the extra `data`."""

import numpy as np
from published import beside, finding, heading, options, row
from scipy import stats

import phjax

given = options(__doc__, full="a bootstrap of each test, from 499 samples")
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

# The paper chooses the number of phases by likelihood ratio, with Wilks's χ² law. That law is only
# a guide here, because the smaller model lies on the larger one's boundary. The bootstrap needs no
# such law, but is slower. Its least p-value is 1 / (samples + 1).
print()
row("Phases tested", ["2 × gain", "p by χ²", *(["by bootstrap"] if given.full else [])])
smaller = phjax.fit(y, phjax.Model("logph", 1, fixed={"scale": 1.0}))
for phases in range(2, 7):
    larger = phjax.fit(y, smaller.model.replace(phases=phases))
    statistic = 2 * (larger.log_likelihood - smaller.log_likelihood)
    wilks = stats.chi2.sf(statistic, larger.parameter_count - smaller.parameter_count)
    bootstrap = [phjax.likelihood_ratio(smaller, larger, 499).p_value] if given.full else []
    row(f"  {phases} against {phases - 1}", [statistic, wilks, *bootstrap], ".3g")
    if wilks > 0.05:
        break
    smaller = larger
finding("The χ² test at 5% chooses 2 phases", smaller.model.phases == 2)
