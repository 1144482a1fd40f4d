"""From a law that is uncertain to figures with their intervals, as plain data."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax import risk
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.figures import around
from phjax.models.regression.portfolio import Mix
from phjax.present.wording import Record
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.results import Estimate, summarise

Layer = tuple[float, float]  # limit, attachment


def estimate(
    value: ArrayLike, lower: ArrayLike | None = None, upper: ArrayLike | None = None
) -> Record:
    """A figure with its interval."""
    given = {"estimate": value, "lower": lower, "upper": upper}
    return {name: None if x is None else float(np.asarray(x)) for name, x in given.items()}


def listed(figures: Estimate) -> list[Record]:
    """Each entry of an array of figures, with its interval if it has one."""
    columns = (figures.value, figures.lower, figures.upper)
    return list(map(estimate, *(np.ravel(x) for x in columns if x is not None)))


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


class ClaimFigures:
    """The tail index, VaR, TVaR and layer costs of one claim, from a fit or a posterior.

    Args:
        largest: The amount at which the local tail index is read.
        mix: The risks that the claim comes from, in a regression.
        draws: How many draws the figures are worth, if they are minor ones.
    """

    def __init__(
        self,
        source: Fit | Posterior,
        levels: Sequence[float],
        layers: Sequence[Layer],
        largest: float,
        mix: Mix | None = None,
        draws: int | None = None,
    ) -> None:
        self.levels = levels
        self.layers = layers
        self.largest = largest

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
        self.parts += [measured(_costs, np.asarray(layers, float))] if layers else []

    def record(self) -> Record:
        """The figures under their keys."""
        local, *values = (x for part in self.parts for x in listed(part))
        record = {"local_tail_index": {"at": self.largest, **local}} | named(
            values, self.levels, self.layers
        )
        if (draws := self.parts[0].draws) is not None:
            record["probability_of_infinite_mean"] = float(np.mean(draws[..., 1] <= 1))
        return record

    def among(self, chosen: np.ndarray) -> Record:
        """The figures of some of the draws, without the local tail index."""
        parts = (summarise(np.asarray(part.draws)[chosen][None]) for part in self.parts)
        return named([x for part in parts for x in listed(part)][1:], self.levels, self.layers)
