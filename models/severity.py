"""Basic severity: LogPH with two phases, on a compressed likelihood. The claims are simulated."""

import phjax  # isort: skip  (turns on float64)
import numpy as np
from running import sample

TRUTH = {"severity.tail_index": 1.5}


def model(claims, nodes):
    law = phjax.Model("logph", 2).sample_law("severity", claims)
    phjax.observe("claims", law, nodes)


def data():
    """20,000 claims cost no more than 64. For LOO or new claims, observe the claims themselves."""
    rng, n = np.random.default_rng(0), 20_000
    logs = rng.exponential(1 / 1.5, n) * (rng.random(n) < 0.8) + rng.exponential(1 / 6, n)
    claims = phjax.Claims(np.exp(logs), truncated_below=1.0)
    return claims, phjax.compress(claims, nodes=64)


if __name__ == "__main__":
    sample(model, *data())
