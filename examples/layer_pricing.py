"""Price a layer above most policies' limits, from simulated claims with deductibles."""

import numpy as np

import phjax

rng = np.random.default_rng(0)
losses = 20_000 * rng.pareto(1.6, 4000)
deductibles, limits = rng.choice([1000, 5000], 4000), rng.choice([1e5, 1e6], 4000, p=[0.7, 0.3])
claims = phjax.Claims(np.minimum(losses, limits), censored=losses > limits)[losses >= deductibles]
claims = claims.replace(truncated_below=deductibles[losses >= deductibles])

post = phjax.posterior(claims, phjax.Model("pareto", phases=1))
print(post)

cost = phjax.risk.layer_cost(post, attachment=5e5, limit=1.5e6, full_output=True)
truth = 21_000 / 0.6 * ((21 / 520) ** 0.6 - (21 / 2020) ** 0.6)
print(f"\n1.5m xs 0.5m costs {cost.value:,.0f} a claim ({cost.lower:,.0f} to {cost.upper:,.0f}).")
print(f"The true cost is {truth:,.0f}.")
year = phjax.risk.aggregate(post, 300, attachment=5e5, limit=1.5e6, draws=100).predictive
print(
    f"At 300 claims a year it pays {year.mean():,.0f}, and 1 year in 200 "
    f"{year.quantile(0.995):,.0f}."
)
