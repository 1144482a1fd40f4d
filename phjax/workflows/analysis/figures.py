"""From a law that is uncertain to figures with their intervals, as plain data."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from phjax import risk
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.figures import around
from phjax.models.regression.portfolio import Mix
from phjax.present.wording import Record
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.capping import Capped
from phjax.risk.results import Estimate, listed, summarise

Layer = tuple[float, float]  # limit, attachment


def named(figures: list[Record], levels: Sequence[float], layers: Sequence[Layer]) -> Record:
    """The tail index, the VaRs, the TVaRs and the layers' costs, under their keys."""
    rest = iter(figures)
    index, var, tvar = next(rest), *([next(rest) for _ in levels] for _ in range(2))
    by_level = zip(levels, var, tvar, strict=True)
    by_layer = zip(layers, rest, strict=True)
    return {
        "tail_index": index,
        "risk": [{"level": q, "var": v, "tvar": t} for q, v, t in by_level],
        "layers": [{"limit": x[0], "attachment": x[1], "cost": cost} for x, cost in by_layer],
    }


def _measures(law: Distribution, levels: Array, largest: Array) -> Array:
    """The local and the limiting tail index, then each VaR and each TVaR."""
    slope = -jnp.diff(law.log_sf(largest)) / jnp.diff(jnp.log(largest))
    return jnp.append(jnp.where(jnp.isnan(slope), jnp.inf, slope), law._measures(levels))


def _costs(law: Distribution, layers: Array) -> Array:
    return risk.layer_cost(law, layers[:, 1], layers[:, 0])


def _capped_tvars(law: Distribution, levels: Array, top: Array) -> Array:
    return risk.tail_value_at_risk(Capped(law, top), levels)


def _with_maximum(whole: Estimate, tvars: Estimate, top: float) -> Estimate:
    """The figures of `_measures` with each VaR capped, and these TVaRs. The indices stay."""
    count = np.size(tvars.value)
    changed = {}
    for name in ("value", "lower", "upper", "draws"):
        if (figures := getattr(whole, name)) is None:
            continue
        indices, var, _ = np.split(figures, [2, 2 + count], -1)
        var = np.minimum(var, top)
        tvar = np.clip(getattr(tvars, name), var, top)
        if name == "lower" and whole.draws is None:
            # At the maximum a TVaR has no slope for a profile to follow. It is never under its VaR.
            tvar = np.where(np.isclose(tvars.value, top, atol=0), var, tvar)
        changed[name] = np.concatenate([indices, var, tvar], -1)
    return dataclasses.replace(whole, **changed)


class ClaimFigures:
    """The tail index, VaR, TVaR and layer costs of one claim, from a fit or a posterior.

    Args:
        largest: The amount at which the local tail index is read.
        mix: The risks that the claim comes from, in a regression.
        draws: How many draws the figures are worth, if they are minor ones.
        maximum_loss: No claim costs more. The tail indices are still those of the whole law.
    """

    def __init__(
        self,
        source: Fit | Posterior,
        levels: Sequence[float],
        layers: Sequence[Layer],
        largest: float,
        mix: Mix | None = None,
        draws: int | None = None,
        maximum_loss: float | None = None,
    ) -> None:
        self.levels = levels
        self.layers = layers
        self.largest = largest
        self.is_capped = maximum_loss is not None

        def measured(function: Callable[..., Array], *arguments: np.ndarray) -> Estimate:
            if isinstance(source, Fit) and source.claims is None:
                return Estimate(source._over(function, *arguments)[0, 0])
            return source._estimate(function, *arguments, mix=mix, draws=draws)

        if isinstance(source, Posterior) and mix is None:  # it may hold these already
            held = source._risk(levels)
            names = "local_tail_index", "tail_index", "VaR", "TVaR"
            self.parts = [summarise(np.dstack([held[name] for name in names]))]
        else:
            self.parts = [measured(_measures, np.asarray(levels, float), around(largest)[:2])]
        paid = np.array(layers, float).reshape(-1, 2)
        if maximum_loss is not None:
            tvars = measured(_capped_tvars, np.asarray(levels, float), np.asarray(maximum_loss))
            self.parts = [_with_maximum(self.parts[0], tvars, maximum_loss)]
            paid[:, 0] = np.clip(maximum_loss - paid[:, 1], 0, paid[:, 0])
        self.parts += [measured(_costs, paid)] if layers else []

    def record(self) -> Record:
        """The figures under their keys."""
        local, *values = (x for part in self.parts for x in listed(part))
        record = {"local_tail_index": {"at": self.largest, **local}} | named(
            values, self.levels, self.layers
        )
        if (draws := self.parts[0].draws) is not None:
            is_infinite = (draws[..., 1] <= 1) & (not self.is_capped)
            record["probability_of_infinite_mean"] = float(np.mean(is_infinite))
        return record

    def among(self, chosen: np.ndarray) -> Record:
        """The figures of some of the draws, without the local tail index."""
        parts = (summarise(np.asarray(part.draws)[chosen][None]) for part in self.parts)
        return named([x for part in parts for x in listed(part)][1:], self.levels, self.layers)
