"""Price a tower from ten simulated years, with inflation, growth and a raised threshold."""

import numpy as np

import phjax
from phjax import risk

years = np.arange(2016, 2027)  # the last is the year to price
index, exposure = 1.05 ** (years - 2026), np.linspace(0.7, 1.0, years.size)
threshold = np.where(years < 2021, 15.0, 20.0)

rng = np.random.default_rng(0)
row = np.repeat(np.arange(10), rng.poisson(200 * exposure[:-1]))
losses = 10 * rng.pareto(1.5, row.size) * index[row]
claims = phjax.Claims(losses, dates=years[row].astype(str))[losses >= threshold[row]]

table = {"Year": years, "Index": index, "Exposure": exposure, "Threshold": threshold}
experience = phjax.Experience(claims, table)
layers = [
    risk.Layer(limit=100, attachment=100, aggregate_deductible=150),
    risk.Layer(limit=800, attachment=200, reinstatements=[1.0, 0.5]),
]
tower = risk.price(phjax.analyse(experience.claims), experience, layers)
print(tower, "\n")

for layer, truth in zip(
    layers, risk.price(phjax.distributions.Lomax(1.5, 10.0), 200, layers), strict=True
):
    burnt = risk.burning_cost(experience, layer).cost
    print(
        f"{layer.name}: the burning cost is {burnt:.0f}, and the truth {truth.expected_loss:.0f}."
    )
gross, net = (float(law.quantile(0.99)) for law in (tower.gross, tower.net))
print(f"One year in 100 costs {gross:,.0f} gross, and {net:,.0f} net.")
