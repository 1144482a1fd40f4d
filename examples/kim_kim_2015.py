"""The eigenvalue plot, on claims, exchange rates and simulations. It needs the extra `data`."""

import numpy as np
from published import beside, heading, options, row
from scipy import stats

import phjax
from phjax import tail

given = options(
    __doc__,
    full="50 simulated samples from each of the paper's four laws, in place of 1 from each of two",
    csv="daily dollar rates from 4 January 1999 to 22 June 2012, a column a currency, for Table 1",
)

heading("Kim and Kim (2015)")
path = tail.eigenvalue_path(phjax.datasets.danish())
for deleted, published in ((2040, 0.53), (2145, 0.68)):
    i = path.at(2167 - deleted)
    beside(
        f"Danish, {deleted} deleted (KS·√k {path.ks[i]:.2f}): 1/η",
        published,
        1 / path.tail_index[i],
        0.01,
    )

# Table 1: tail indices by the methods of CLASSICAL, then the authors' own estimate, and the number
# of returns that they deleted for it.
CLASSICAL = (
    (tail.rank_size, 0.1),
    (tail.rank_size, 0.05),
    (tail.hill, 0.1),
    (tail.hill, 0.05),
    (tail.hill, 0.075),
)
TABLE = {
    "AUD": ((2.80, 2.71, 2.85, 2.88, 2.87), 2.60, 3200),
    "CAD": ((3.26, 3.46, 2.99, 3.31, 3.05), 3.32, 3290),
    "CHF": ((3.92, 3.90, 3.70, 4.14, 3.93), 3.96, 3279),
    "EUR": ((4.23, 4.59, 3.77, 4.28, 4.04), 4.42, 3195),
    "GBP": ((3.54, 3.34, 3.65, 3.70, 3.94), 3.29, 3184),
    "JPY": ((3.39, 3.72, 3.09, 3.54, 3.14), 3.59, 3302),
}
KNOWN = {
    "CHF": "one return of 8.9% decides it: 4.91 without that",
    "EUR": "thresholds close by give 4.44 to 4.56",
    "GBP": "one more deletion gives 3.32",
}
by_eigenvalue = {}
for currency, (indices, own, deleted) in TABLE.items() if given.csv else ():
    returns = np.sort(np.abs(np.diff(np.log(phjax.read_claims(given.csv, currency).losses))))
    for (method, share), published in zip(CLASSICAL, indices, strict=True):
        found = method(returns)
        beside(
            f"{currency}, {method.__name__}, top {share:.1%}",
            published,
            found.tail_index[found.at(share * returns.size)],
            0.06,
        )
    path = tail.eigenvalue_path(returns[-250:])  # a threshold's fit uses only the returns above it
    by_eigenvalue[currency] = index = path.tail_index[path.at(returns.size - deleted)]
    beside(f"{currency}, eigenvalue, {deleted} deleted", own, index, 0.01, KNOWN.get(currency))

# The paper shows its simulations only as plots, so these estimates are set beside the true ξ. As
# it advises for a support that does not begin at 0, the smallest value is taken from every value.
# That helps Hill's estimator too, so it is shown both ways.
LAWS = {
    "GPD(0, 1, 0.5)": (stats.genpareto(0.5, 0, 1), 0.5),
    "GPD(5, 0.2, 1)": (stats.genpareto(1, 5, 0.2), 1.0),
    "GPD(10, 0.1, 2)": (stats.genpareto(2, 10, 0.1), 2.0),
    "GEV(0, 1, 1)": (stats.genextreme(-1, 0, 1), 1.0),  # SciPy's shape is −ξ
}


def estimates(y):
    """ξ from the plot's steadiest stretch, then by Hill from the top 5%, unshifted and shifted."""
    shifted = y - y.min()
    hills = tail.hill(y[y > 0]), tail.hill(shifted)
    indices = [hill.tail_index[hill.at(0.05 * y.size)] for hill in hills]
    return 1 / np.array([tail.eigenvalue_path(shifted).estimate, *indices], float)


print()
row("ξ from 2,000 values of (μ, σ, ξ)", ["true", "eigenvalue", "Hill", "shifted Hill"])
rng, simulated = np.random.default_rng(0), {}
for name, (law, xi) in list(LAWS.items())[: 4 if given.full else 2]:
    samples = law.rvs((50 if given.full else 1, 2000), random_state=rng)
    simulated[name] = found = np.array([estimates(y) for y in samples])
    row(f"  {name}{': mean' if given.full else ''}", [xi, *found.mean(0)], ".2f")
    if given.full:
        row("    root mean square error", [0, *np.sqrt(((found - xi) ** 2).mean(0))], ".2f")
