"""Markov chains run step by step, as an oracle that shares nothing with phjax."""

import numpy as np


def absorption_times(T, start, rng):
    """The time until the exit, from each of an array of starting phases."""
    T, phase, time = np.asarray(T, float), start.copy(), np.zeros(start.size)
    rates = -T.diagonal()
    onward = np.cumsum((T + np.diag(rates)) / rates[:, None], 1)
    while (alive := np.flatnonzero(phase < len(T))).size:
        time[alive] += rng.exponential(size=alive.size) / rates[phase[alive]]
        phase[alive] = (rng.random((alive.size, 1)) > onward[phase[alive]]).sum(1)
    return time
