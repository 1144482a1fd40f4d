"""The eigenvalue plot. It needs the extra `data`; give a CSV of exchange rates for Table 1."""

import sys

import numpy as np
from published import beside, heading

import phjax

heading("Kim and Kim (2015)")
path = phjax.tail.eigenvalue_path(phjax.datasets.danish())
for deleted, published in ((2040, 0.53), (2145, 0.68)):
    i = path.at(2167 - deleted)
    beside(
        f"Danish, {deleted} deleted (KS·√k {path.ks[i]:.2f}): 1/η",
        published,
        1 / path.tail_index[i],
        0.01,
    )

TABLE = {
    "AUD": (2.80, 2.71, 2.85, 2.88),
    "CAD": (3.26, 3.46, 2.99, 3.31),
    "CHF": (3.92, 3.90, 3.70, 4.14),
    "EUR": (4.23, 4.59, 3.77, 4.28),
    "GBP": (3.54, 3.34, 3.65, 3.70),
    "JPY": (3.39, 3.72, 3.09, 3.54),
}
for currency, row in TABLE.items() if len(sys.argv) > 1 else ():
    returns = np.abs(np.diff(np.log(phjax.read_claims(sys.argv[1], currency).losses)))
    cases = [
        (method, share)
        for method in (phjax.tail.rank_size, phjax.tail.hill)
        for share in (0.1, 0.05)
    ]
    for (method, share), published in zip(cases, row, strict=True):
        found = method(returns)
        beside(
            f"{currency}, {method.__name__}, top {share:.0%}",
            published,
            found.tail_index[found.at(share * returns.size)],
            0.06,
        )
