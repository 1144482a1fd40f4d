"""The rival for tail intervals: GPDs over several thresholds, their posteriors pooled equally.

It shares no fitting code with phjax. Each posterior is on a grid, with a Normal(0.5, 0.35) prior
on the shape and a flat one on the log of the median excess. The share of losses above the threshold
is Beta(k + ½, n − k + ½); under deductibles and limits, n is Greenwood's effective number.
"""

import numpy as np

SHARES = (0.2, 0.1, 0.05, 0.025)
_SHAPES = np.linspace(-0.7, 1.9, 66)[:, None] + 1e-3
_LOG_MEDIANS = np.linspace(-1, 1, 61)


def product_limit(claims):
    """The distinct known losses, the chance of exceeding each, and Greenwood's sum."""
    amounts, events = np.unique(claims.losses[~claims.censored], return_counts=True)
    at_risk = len(claims) - np.searchsorted(np.sort(claims.losses), amounts)
    if claims.truncated_below is not None:
        at_risk -= len(claims) - np.searchsorted(np.sort(claims.truncated_below), amounts, "right")
    greenwood = np.cumsum(events / (at_risk * np.maximum(at_risk - events, 0.5)))
    return amounts, np.cumprod(1 - events / at_risk), greenwood


def _posterior(claims, threshold, count, rng):
    """Draws of the shape and the scale."""
    top = claims[claims.losses > threshold]
    excess, seen = top.losses - threshold, ~top.censored
    entries = np.zeros(0) if top.truncated_below is None else top.truncated_below - threshold
    medians = np.median(excess) * np.exp(_LOG_MEDIANS * 9 / np.sqrt(len(top)))
    scales = medians * _SHAPES / np.expm1(_SHAPES * np.log(2))

    def total(x):
        x, weights = np.unique(x, return_counts=True)
        return np.log1p((_SHAPES / scales)[..., None] * x) @ weights

    with np.errstate(invalid="ignore", divide="ignore"):
        hazard = (total(excess) - total(entries[entries > 0])) / _SHAPES
        logs = -seen.sum() * np.log(scales) - total(excess[seen]) - hazard
    logs = np.where(np.isfinite(logs), logs, -np.inf) - 0.5 * ((_SHAPES - 0.5) / 0.35) ** 2
    weights = np.exp(logs - logs.max()).ravel()
    cells = rng.choice(weights.size, count, p=weights / weights.sum())
    return np.broadcast_to(_SHAPES, scales.shape).ravel()[cells], scales.ravel()[cells]


def gpd_draws(claims, share, levels, layer, count, rng):
    """Draws of each VaR and of the layer's cost, from a GPD over the top `share` of the losses."""
    amounts, survival, greenwood = product_limit(claims)
    i = min(np.searchsorted(-survival, -share * (1 + 1e-9)), amounts.size - 3)
    threshold, n = amounts[i], (1 - survival[i]) / (survival[i] * greenwood[i])
    above = rng.beta(n * survival[i] + 0.5, n * (1 - survival[i]) + 0.5, count)
    shape, scale = _posterior(claims, threshold, count, rng)
    depths = np.log(above / (1 - np.array(levels))[:, None])
    var = threshold + scale * np.expm1(shape * depths) / shape
    # Below the threshold the sample speaks for itself.
    ranks = np.searchsorted(-survival, -survival[i] * np.exp(-depths)).clip(0, i)
    var = np.where(depths < 0, amounts[ranks], var)
    bases = np.maximum(1 + shape * (np.maximum(layer, threshold)[:, None] - threshold) / scale, 0)
    with np.errstate(divide="ignore"):
        cost = scale / (1 - shape) * np.subtract(*bases ** (1 - 1 / shape))
    steps = np.diff(amounts[: i + 1].clip(*layer))
    return np.vstack([var, above * (cost + steps @ survival[:i] / survival[i])]).T


def pooled_draws(claims, levels, layer, rng, shares=SHARES):
    return np.vstack([gpd_draws(claims, share, levels, layer, 1000, rng) for share in shares])
