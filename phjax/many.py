"""`fit_many`: one model for many data sets."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import jax
import numpy as np

from phjax._checks import checked_seed
from phjax._devices import placed
from phjax._errors import InputError
from phjax._numerics.mapping import together
from phjax._runtime import listening, progress
from phjax.api import fit
from phjax.data.claims import Claims, ClaimsLike
from phjax.inference.loop import Fitter
from phjax.inference.solution import fitter_of
from phjax.model.outline import Atoms
from phjax.model.regression import checked_model
from phjax.model.specification import Specification
from phjax.results.failed import FailedFit
from phjax.results.fit import Fit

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

    with placed(len(datasets) >= _ENOUGH_FOR_A_GPU or mesh is not None):
        return together(guarded, datasets, mesh)


def fit_many(
    datasets: Iterable[ClaimsLike],
    model: Specification | str,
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
    model, fitter, seed = checked_model(model), fitter_of(method), checked_seed(seed)
    if fitter.needs_e_step:
        model.check_has_em()
    several = isinstance(datasets, Iterable) and not isinstance(datasets, Claims | Mapping | str)
    listed = list(datasets) if several else []
    if not several or (listed and all(np.isscalar(one) for one in listed)):
        raise InputError(
            "datasets must be a list of data sets, such as [claims_a, claims_b] or a dictionary's "
            "values(). For one data set, use phjax.fit."
        )

    def one(claims: ClaimsLike) -> Fit:
        outcome = fit(claims, model, fitter, seed, atoms=atoms)
        outcome._solution.prepared.free_blocks()
        return outcome

    return [
        FailedFit(model, fitter.name, seed, str(outcome))
        if isinstance(outcome, InputError)
        else outcome
        for outcome in each_or_error(one, listed, mesh)
    ]
