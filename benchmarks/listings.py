"""Claims files built from known losses, with what distracts a reader: does it find them or refuse?

Run as `python -m benchmarks.listings [FILES]`.
"""

import csv
import io
import sys
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import phjax

NAMES = ["Loss", "Gross", "Total", "Incurred", "Claim amount", "Insured loss", "Loss & ALAE", "x"]
# Columns that cannot be losses, and columns that could.
HARMLESS = {
    "Claim": lambda rng, n: 880_000 + rng.integers(2, 90, n).cumsum(),
    "Claim ID": lambda rng, n: rng.integers(1, 10**6, n),
    "No": lambda rng, n: np.arange(n) + 1,
    "Loss period": lambda rng, n: rng.integers(1995, 2025, n),
    "UY": lambda rng, n: rng.integers(1995, 2025, n),
    "LOSS_DT": lambda rng, n: 20200100 + rng.integers(1, 29, n),
    "Reported": lambda rng, n: 20200100 + rng.integers(1, 29, n),
    "Sum insured": lambda rng, n: rng.lognormal(13, 1, n).round(),
    "Loss ratio": lambda rng, n: rng.random(n).round(2),
    "Premium": lambda rng, n: rng.lognormal(6, 1, n).round(2),
    "Cause": lambda rng, n: rng.choice(["fire", "storm, hail", "Total loss"], n),
    "Currency": lambda rng, n: ["EUR"] * n,
}
RIVALS = ["Building value", "Economic loss", "Expected loss", "Reserve", "Net", "Paid", "Value"]
LABELS = ["", "Total", "Zwischensumme", "Policy Year 2020 Total", "Fire"]
SECOND_HEADERS = ["2023", "1000 EUR", "EUR 000", "(EUR)", "in thousands"]


class Listing(NamedTuple):
    text: str
    losses: list[float]
    has_rival: bool


def listing(rng):
    n, name = int(rng.choice([8, 30, 400])), str(rng.choice(NAMES))
    losses = (10 ** rng.uniform(2, 5) * rng.lognormal(0, 1.5, n) + 1).round(rng.choice([0, 2]))
    columns = {key: make(rng, n) for key, make in HARMLESS.items() if rng.random() < 0.2}
    if has_rival := rng.random() < 0.3:
        columns[str(rng.choice(RIVALS))] = rng.lognormal(10, 1.5, n).round(2)
    columns[name] = [f"{loss:.2f}".removesuffix(".00") for loss in losses]
    header = ["Name", *map(str, rng.permutation(list(columns)))]
    rows = [[f"A{i}", *(columns[key][i] for key in header[1:])] for i in range(n)]

    def alone(label, cell):
        return [label, *(cell if key == name else "" for key in header[1:])]

    if rng.random() < 0.5:
        label, above, body = str(rng.choice(LABELS)), rng.random() < 0.3, []
        cuts = rng.choice(np.arange(2, n - 1), rng.integers(1, min(n // 3, 12)), replace=False)
        for group in np.split(np.arange(n), np.sort(cuts)):
            own, total = [rows[i] for i in group], alone(label, f"{losses[group].sum():.2f}")
            body += [total, *own] if above else [*own, total]
        rows = body
    if rng.random() < 0.3:
        rows.append(alone(str(rng.choice(["", "Grand Total", "All"])), f"{losses.sum():.2f}"))
    if rng.random() < 0.3:
        rows.insert(0, alone("", str(rng.choice(SECOND_HEADERS))))
    text = io.StringIO()
    title = [["Large losses, 2024"], []] * (rng.random() < 0.3)
    csv.writer(text, delimiter=str(rng.choice(list(",;\t")))).writerows([*title, header, *rows])
    return Listing(text.getvalue(), losses.tolist(), has_rival)


def outcome(case):
    try:
        with warnings.catch_warnings(action="ignore"):
            claims = phjax.read_claims(io.StringIO(case.text), totals="drop")
    except phjax.InputError:
        return "refused"
    return "right" if claims.losses.tolist() == case.losses else "WRONG"


def tally(count, seed):
    """Outcomes, for files with one plausible column and for those with two."""
    found = Counter(), Counter()
    for case in map(listing, np.random.default_rng(seed).spawn(count)):
        found[case.has_rival][outcome(case)] += 1
    return found


if __name__ == "__main__":
    counts = tally(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, seed=3)
    for label, found in zip(("One plausible column", "Two"), counts, strict=True):
        print(f"{label}: {dict(found)}")
