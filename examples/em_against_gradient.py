"""Two fitters on one likelihood. Give a file name to draw their progress there."""

import sys

import phjax

claims, model = phjax.datasets.example(), phjax.Model("pareto", phases=4)
fits = [phjax.fit(claims, model, method) for method in ("em", "gradient")]
for fit in fits:
    print(f"{fit.method:9} log-likelihood {fit.log_likelihood:.3f} in {fit.steps:,} steps")
if len(sys.argv) > 1:
    phjax.plots.convergence(*fits).figure.savefig(sys.argv[1])
