"""From claims to risk figures with intervals. The claims are simulated."""

import phjax

claims = phjax.datasets.example()  # or phjax.read_claims("claims.csv", dates=True)
analysis = phjax.analyse(claims)
print(analysis)

low, high = analysis.interval(lambda law: law.quantile(0.999))
print(f"\nThe 1-in-1,000 claim lies between {low:,.0f} and {high:,.0f}.")

year = phjax.risk.aggregate(analysis, phjax.risk.claim_frequency(claims)).predictive
print(f"A year's total: median {year.quantile(0.5):,.0f}, 1-in-200 {year.quantile(0.995):,.0f}")
