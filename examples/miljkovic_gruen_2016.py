"""Mixtures and composites. Give a CSV of the 2,492 Danish claims of R's SMPracticals.

The figures on the left were computed with SciPy for the paper's models, not copied from it.
"""

import sys

from published import beside, heading

import phjax

if len(sys.argv) < 2:
    sys.exit(__doc__)
claims = phjax.read_claims(sys.argv[1])
heading("Miljkovic and Grün (2016): BIC")
for model, bic in (
    (phjax.MixtureModel("burr", 1), 7693.701),
    (phjax.CompositeModel("weibull", "inverse-weibull"), 7671.303),
    (phjax.CompositeModel("weibull", "burr"), 7674.244),
    (phjax.MixtureModel("burr", 2), 7627.693),
):
    fit = phjax.fit(claims, model)
    beside(model.name, bic, fit.bic, 0.01)
beside(
    "  its TVaR at 99%; the sample's is 54.6", 119.8, phjax.risk.tail_value_at_risk(fit, 0.99), 0.1
)
