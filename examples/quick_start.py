"""From claims to risk figures with intervals. The claims are simulated."""

import phjax

claims = phjax.datasets.example()  # or phjax.read_claims("claims.csv", dates=True)
ranking = phjax.select(claims)
print(ranking.summary(5), ranking.best, sep="\n\n")

fit = ranking.best
print("\nVaR 99.5%:", round(float(phjax.risk.value_at_risk(fit, 0.995))))
print("Its 95% interval: {:,.0f} to {:,.0f}".format(*fit.interval(lambda d: d.quantile(0.995))))

year = phjax.risk.aggregate(fit, phjax.risk.claim_frequency(claims))
print(f"A year's total: mean {year.mean():,.0f}, 1-in-200 {year.quantile(0.995):,.0f}")
