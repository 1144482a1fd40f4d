"""Mixtures of six families, and composites, on the 2,492 Danish claims of R's SMPracticals.

The figures on the left were computed with SciPy for the paper's models, not copied from it.
"""

import numpy as np
from published import beside, finding, heading, options, row
from scipy import stats

import phjax
from phjax import risk

given = options(
    __doc__,
    full="up to 8 components, in place of 3, and each family's VaR and TVaR",
    csv="the 2,492 claims",
    required=True,
)
claims = phjax.read_claims(given.csv)
y, sizes = claims.losses, range(1, 9 if given.full else 4)

# Each family, with SciPy's name for it. One inverse Burr runs to its limit, the inverse Weibull.
FAMILIES = {
    "burr": stats.burr12,
    "gamma": stats.gamma,
    "inverse-burr": stats.invweibull,
    "inverse-gaussian": stats.invgauss,
    "lognormal": stats.lognorm,
    "weibull": stats.weibull_min,
}
fits = {name: [phjax.fit(claims, phjax.MixtureModel(name, k)) for k in sizes] for name in FAMILIES}
composites = [
    phjax.fit(claims, phjax.CompositeModel("weibull", name)) for name in ("inverse-weibull", "burr")
]

heading("Miljkovic and Grün (2016): log-likelihood", "SciPy")
for name, law in FAMILIES.items():
    value = law.logpdf(y, *law.fit(y, floc=0)).sum()
    beside(fits[name][0].model.name, value, fits[name][0].log_likelihood, 0.01)

heading("BIC", "SciPy")
one_burr, two_burrs = fits["burr"][:2]
for fit, bic in zip(
    (one_burr, *composites, two_burrs), (7693.701, 7671.303, 7674.244, 7627.693), strict=True
):
    beside(fit.model.name, bic, fit.bic, 0.01)
beside(
    "  its TVaR at 99%; the sample's is 54.6", 119.8, risk.tail_value_at_risk(two_burrs, 0.99), 0.1
)

print()
row("Each family's best by BIC", ["components", "−log-lik.", "AIC", "BIC"])
best = {name: min(each, key=lambda fit: fit.bic) for name, each in fits.items()}
for name, fit in best.items():
    figures = (f"{x:.2f}" for x in (-fit.log_likelihood, fit.aic, fit.bic))
    row(f"  {name}{' *' if fit.warnings else ''}", [fit.model.components, *figures])
print(f"At most {sizes[-1]} components were tried. A fit marked * has warnings:")
for name, fit in best.items():
    for warning in fit.warnings:
        print(f"  {name}: {warning}")
finding(
    "A mixture of the right family beats the composite Weibull models",
    min(fit.bic for fit in best.values()) < min(fit.bic for fit in composites),
)

if given.full:
    print()
    row("At 99%", ["VaR", "TVaR"])
    row("  the sample", [np.quantile(y, 0.99), y[y > np.quantile(y, 0.99)].mean()], ".1f")
    for name, fit in best.items():
        measures = risk.value_at_risk, risk.tail_value_at_risk
        row(f"  {name}", [float(measure(fit, 0.99)) for measure in measures], ".1f")
