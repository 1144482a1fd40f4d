"""Starts for a regression whose covariates choose the phase or the component."""

from collections.abc import Iterator

import numpy as np

from phjax._notice import Notice
from phjax.model import structures
from phjax.model.matrix import Model
from phjax.model.mixture import MixtureModel
from phjax.model.space import ALMOST_ZERO, Entries, free_block, simplex
from phjax.model.specification import Start

_BOUND = 20.0  # on a standardised coefficient
_SHARP = 10.0  # and one this large parts the risks all but completely


def with_gates(start: Start, rows: np.ndarray) -> Start:
    """The start with these coefficients, which have a row for every choice."""
    size = start["alpha" if "alpha" in start else "weights"].value.size
    beta = np.pad(rows[1:] - rows[0], [(0, size - len(rows)), (0, 0)]).ravel()
    is_free = np.arange(beta.size) < rows[1:].size
    tally = free_block(np.zeros(size), (0.0, 0.0), False)
    return start | {"beta": free_block(beta, (-_BOUND, _BOUND), is_free), "tally": tally}


def grown(
    base: Model | MixtureModel, entries: Entries, columns: int
) -> Iterator[tuple[Start, np.ndarray]]:
    """Starts from a fit of the next smaller model, with coefficients. The first is that fit."""
    rows = np.vstack([np.zeros(columns), entries["beta"].reshape(-1, columns)])
    if isinstance(base, MixtureModel):
        k = base.components - 1
        weights, parameters = simplex(entries["weights"][:k]), entries["parameters"][:k]
        for i, change in [(0, 0.0), *((i, x) for i in range(k) for x in (-0.3, 0.3))]:
            halved = np.append(weights, weights[i] / 2) * np.where(np.arange(k + 1) == i, 0.5, 1)
            start = base._start(halved, np.vstack([parameters, parameters[i] + change]))
            yield start, rows[[*range(k), i]]
        return
    if base.kind == "general":
        chain = structures.rates_of(entries, base.phases)
        for share in structures.FILL_SHARES:
            filled = structures.filled(chain, share)._replace(alpha=chain.alpha)
            yield base._start(filled, entries), rows[: base.phases]
        return
    alpha, moves, _ = structures.rates_of(entries, base.phases - 1)
    rates, count = moves.sum(1), alpha.size
    changes = [(0, 0, ALMOST_ZERO, 1.05), (0, 0, 0.1, 0.5), (count, count - 1, 0.1, 5.0)]
    for place, like, share, pace in changes + [(i + 1, i, 0.5, 2.0) for i in range(count)]:
        weights_and_rates = (
            np.insert(alpha, place, share * alpha[like]),
            np.insert(rates, place, pace * rates[like]),
        )
        chain = (
            structures.series(*weights_and_rates)
            if base.kind == "coxian"
            else structures.erlangs(*weights_and_rates, np.ones(count + 1, int))
        )
        yield base._start(chain, entries), np.insert(rows[:count], place, rows[like], 0)


def remarks(entries: Entries) -> list[Notice]:
    """A warning if the gates have become a switch."""
    if np.abs(entries["beta"]).max() < _SHARP:
        return []
    text = (
        "The covariates part some risks completely from others, so their coefficients are vast and "
        "have no standard errors worth the name. The fitted laws stand. A posterior tames them."
    )
    return [Notice("separation", text)]
