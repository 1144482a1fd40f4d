"""A model's survival function at any θ, by one program for all the models that share a space."""

import functools
from typing import NamedTuple, cast

import jax
import numpy as np
from jax import Array

from phjax._errors import InputError
from phjax.data.summary import DataSummary
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.compiled import with_quick_chains
from phjax.models.core.space import ParameterSpace, Position, simplex
from phjax.runtime.mapping import in_batches
from phjax.runtime.programs import cached_jit

# The program takes so many rows, each a θ with so many amounts.
_ROWS = 16
_WIDTH = 64


@functools.partial(cached_jit, static=[1], is_brief=True)
def _log_survivals(space: ParameterSpace, quick: bool, thetas: Array, y: Array) -> Array:
    def of_row(theta: Array, y: Array) -> Array:
        law = cast(Distribution, space.builder.law(space.entries(theta)))
        return with_quick_chains(law, quick)._log_tails(y)[1]

    return jax.vmap(of_row)(thetas, y)


def smooth_log_sf(
    space: ParameterSpace, thetas: np.ndarray, y: np.ndarray, quick: bool = True
) -> np.ndarray:
    """log P(Y > y) without the atoms, in standard units, with a row for each θ.

    The `quick` kernel gives NaN where a probability underflows.
    """
    amounts = np.resize(y, (-(-y.size // _WIDTH), _WIDTH))
    rows = thetas.repeat(len(amounts), 0), np.tile(amounts, (len(thetas), 1))
    logs = in_batches(functools.partial(_log_survivals, space, quick), _ROWS, *rows)
    return logs.reshape(len(thetas), -1)[:, : y.size]


class Survival(NamedTuple):
    """The survival function of the law at one point, in the claims' unit."""

    point: Position
    summary: DataSummary

    def smooth_log_sf(self, y: np.ndarray) -> np.ndarray:
        """log P(Y > y) for a loss that is on none of the atoms."""
        arguments = self.point.space, self.point.theta[None], self.summary.standard(y)
        for quick in (True, False):
            if not np.isnan(logs := smooth_log_sf(*arguments, quick)[0]).any():
                return logs
        raise InputError("A fitted law's parameters are too extreme for a float.")

    def log_sf(self, y: np.ndarray) -> np.ndarray:
        """log P(Y > y)."""
        logs = self.smooth_log_sf(y)
        if not self.summary.atoms.size:
            return logs
        shares = simplex(self.point.entries["atoms"])
        with np.errstate(divide="ignore"):
            atoms = np.log((self.summary.atoms > y[:, None]) @ shares[1:])
            return np.logaddexp(np.log(shares[0]) + logs, atoms)
