"""The classical laws as parts of a model: their parameters, and values that suit a sample."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from phjax.distributions import classical
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.transformed import Truncated
from phjax.model.space import Entries

MAX_SHAPE = 200.0


class Component(NamedTuple):
    """A family of classical laws. Entries are logs, apart from those of `real` parameters.

    `guess(m, s)` gives entries for a sample whose logs have mean m and deviation s, and
    `width(entries)` is about that deviation. The parameters in `sized` have the unit of a loss.
    `anchor` is a parameter that is not fitted, but set to the start of the support.
    """

    title: str
    kind: type[Distribution]
    names: tuple[str, ...]
    guess: Callable[[float, float], tuple[float, ...]]
    width: Callable[[np.ndarray], np.ndarray]
    sized: tuple[str, ...] = ("scale",)
    real: tuple[str, ...] = ()
    anchor: str | None = None

    def law(self, entries: Any, start: Any, unit: float = 1.0) -> Distribution:
        """The law, on the host for NumPy entries."""
        xp = np if isinstance(entries, np.ndarray) else jnp
        values = {self.anchor: xp.asarray(start)} if self.anchor else {}
        for i, name in enumerate(self.names):
            value = entries[..., i] if name in self.real else xp.exp(entries[..., i])
            values[name] = xp.asarray(value * unit if name in self.sized else value)
        if self.kind is classical.Lognormal:
            values["mu"] = xp.asarray(values["mu"] + np.log(unit))
        return assemble(self.kind, **values)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        def own(name: str) -> tuple[float, float]:
            if name in self.real:
                return (-0.99, 10.0) if name == "shape" else (-50.0, 50.0)
            if name in self.sized or self.kind is classical.Gamma:
                return -20.0, 20.0
            return -9.0, 15.0 if name == "shape1" else np.log(MAX_SHAPE)

        lower, upper = np.transpose([own(name) for name in self.names])
        return lower, upper


def _inverse_shape(entries: np.ndarray) -> np.ndarray:
    return np.exp(-entries[..., 0])


def _burr(title: str, kind: type[Distribution]) -> Component:
    return Component(
        title,
        kind,
        ("shape1", "shape2", "scale"),
        lambda m, s: (0.0, np.log(1.8 / s), m),
        lambda e: np.exp(-e[..., 1]) * (1 + np.exp(-e[..., 0])),
    )


_SHAPE_SCALE = "shape", "scale"
COMPONENTS = {
    "burr": _burr("Burr", classical.Burr),
    "inverse-burr": _burr("inverse Burr", classical.InverseBurr),
    "gamma": Component(
        "gamma",
        classical.Gamma,
        _SHAPE_SCALE,
        lambda m, s: (-2 * np.log(s), m + s * s / 2 + 2 * np.log(s)),
        lambda e: np.exp(-e[..., 0] / 2),
    ),
    "inverse-gaussian": Component(
        "inverse Gaussian",
        classical.InverseGaussian,
        ("mu", "shape"),
        lambda m, s: (m + s * s / 2, m - 2 * np.log(s)),
        lambda e: np.exp((e[..., 0] - e[..., 1]) / 2),
        sized=("mu", "shape"),
    ),
    "lognormal": Component(
        "lognormal",
        classical.Lognormal,
        ("mu", "sigma"),
        lambda m, s: (m, np.log(s)),
        lambda e: np.exp(e[..., 1]),
        real=("mu",),
    ),
    "weibull": Component(
        "Weibull",
        classical.Weibull,
        _SHAPE_SCALE,
        lambda m, s: (np.log(1 / s), m + 0.45 * s),
        _inverse_shape,
    ),
    "inverse-weibull": Component(
        "inverse Weibull",
        classical.InverseWeibull,
        _SHAPE_SCALE,
        lambda m, s: (np.log(1 / s), m - 0.45 * s),
        _inverse_shape,
    ),
    "pareto": Component(
        "Pareto",
        classical.Pareto,
        ("shape",),
        lambda m, s: (-np.log(s),),
        _inverse_shape,
        anchor="scale",
    ),
    "gpd": Component(
        "GPD",
        classical.GPD,
        _SHAPE_SCALE,
        lambda m, s: (0.3, m),
        lambda e: np.ones(e.shape[:-1]),
        real=("shape",),
        anchor="loc",
    ),
    "gev": Component(
        "GEV",
        classical.GEV,
        ("shape", "loc", "scale"),
        lambda m, s: (0.3, np.exp(m), m + np.log(max(s, 0.35))),
        lambda e: np.exp(e[..., 2]) / np.abs(e[..., 1]),
        sized=("loc", "scale"),
        real=("shape", "loc"),
    ),
}


def log_moments(sample: np.ndarray) -> tuple[float, float]:
    """The mean and the deviation of the logs, the second kept away from 0."""
    return float(np.log(sample).mean()), max(float(np.log(sample).std()), 0.02)


def from_start(law: Distribution, start: Any) -> Distribution:
    """The law given that it reaches `start`, which is None where it always does."""
    return law if start is None else assemble(Truncated, law=law, lower=start, upper=None)


def on_host(
    build: Callable[..., Distribution], entries: Entries, batch: tuple[int, ...], *shared: Any
) -> Any:
    """`build(entries, *shared)` for each member of a batch, as one law with NumPy leaves."""
    rows = jax.tree.map(lambda e: e.reshape(-1, *e.shape[len(batch) :]), entries)
    return jax.tree.map(
        lambda leaf: np.asarray(leaf).reshape(batch + leaf.shape[1:]),
        _build_each(build, rows, shared),
    )


@jax.jit(static_argnums=0)
def _build_each(build: Callable[..., Distribution], rows: Entries, shared: tuple[Any, ...]) -> Any:
    return jax.vmap(lambda row: build(row, *shared))(rows)
