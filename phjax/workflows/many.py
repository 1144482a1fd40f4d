"""`fit_many`: one model for many data sets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np

from phjax._checks import checked_seed
from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.summary import Atoms
from phjax.inference.optimise.loop import Fitter
from phjax.inference.optimise.solution import fitter_of
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.results.failed import FailedFit
from phjax.results.fit import Fit
from phjax.runtime.devices import on_best_device
from phjax.runtime.mapping import map_batched
from phjax.runtime.threads import listening, progress
from phjax.workflows.fitting import fit

Item = TypeVar("Item")
Result = TypeVar("Result")
_ENOUGH_FOR_A_GPU = 64  # data sets


def each_or_error(
    function: Callable[[Item], Result],
    datasets: Sequence[Item],
    mesh: jax.sharding.Mesh | None = None,
) -> list[Result | InputError]:
    """A search of each data set, side by side; or the reason that it was refused."""
    finished = []

    def guarded(claims: Item) -> Result | InputError:
        try:
            with listening(lambda _: None):
                return function(claims)
        except InputError as error:
            return error.with_traceback(None)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return InputError(f"The arithmetic failed ({error}). Look for extreme amounts.")
        finally:
            finished.append(None)
            progress(f"Fitted {len(finished):,} of {len(datasets):,} data sets")

    with on_best_device(len(datasets) >= _ENOUGH_FOR_A_GPU or mesh is not None):
        return map_batched(guarded, datasets, mesh)


def fit_many(
    datasets: Iterable[DataLike],
    model: AbstractModel | str,
    method: str | Fitter = "auto",
    seed: int = 0,
    mesh: jax.sharding.Mesh | None = None,
    *,
    atoms: Atoms = None,
) -> list[Fit]:
    """Fit one model to each of many data sets side by side, with the whole search of `fit`.

    A data set that `fit` would refuse costs the others nothing. Its result has not `converged`,
    has a warning of code "failed" that gives the cause, and raises that if asked for a figure.

    Args:
        datasets: A list of `Claims` or arrays, of any sizes, units, censoring and truncation.
        model: The model for every data set, such as `Model("pareto", 3)`.
        method: "auto", "em", "gradient" or one of `phjax.fitters`, as in `fit`.
        seed: Fixes the random starts of each search.
        mesh: JAX devices among which to divide the data sets. Every process must give them all, and
            gets every fit.
        atoms: Amounts that get a probability of their own, as in `fit`.

    Returns:
        A `Fit` for each data set, in order.
    """
    model = checked_model(model)
    fitter = fitter_of(method)
    seed = checked_seed(seed)
    if fitter.needs_e_step:
        model.check_has_em()
    several = isinstance(datasets, Iterable) and not isinstance(datasets, Data | Mapping | str)
    listed = list(datasets) if several else []
    if not several or (listed and all(np.isscalar(one) for one in listed)):
        raise InputError(
            "datasets must be a list of data sets, such as [claims_a, claims_b] or a dictionary's "
            "values(). For one data set, use phjax.fit."
        )

    def one(claims: DataLike) -> Fit:
        outcome = fit(claims, model, fitter, seed, atoms=atoms)
        outcome._solution.prepared.free_blocks()
        return outcome

    return [
        FailedFit(model, fitter.name, seed, str(outcome))
        if isinstance(outcome, InputError)
        else outcome
        for outcome in each_or_error(one, listed, mesh)
    ]
