"""`fit_many`: one model for many data sets."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from phjax._checks import checked_seed
from phjax._errors import InputError
from phjax.data.base import Data, DataLike
from phjax.data.summary import Atoms
from phjax.inference.optimise.batched_search import can_batch, search_together
from phjax.inference.optimise.loop import Fitter
from phjax.inference.optimise.prepared import PreparedData, fills_a_gpu, prepared_data
from phjax.inference.optimise.solution import Solution, fitter_of, solve
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.results.failed import FailedFit
from phjax.results.fit import Fit
from phjax.results.from_search import fit_of
from phjax.runtime.devices import is_batched, on_best_device, side_by_side
from phjax.runtime.threads import in_parallel, listening, progress

Item = TypeVar("Item")
Result = TypeVar("Result")
_ENOUGH_FOR_A_GPU = 64  # data sets
_WAVE = 4096  # data sets that are held ready for a batch at once


class _Task(NamedTuple):
    """One data set, ready for the model as it will search it."""

    model: AbstractModel
    claims: Data
    prepared: PreparedData


def _or_error(function: Callable[[Item], Result], item: Item) -> Result | InputError:
    try:
        with listening(lambda _: None):
            return function(item)
    except InputError as error:
        return error.with_traceback(None)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return InputError(f"The arithmetic failed ({error}). Look for extreme amounts.")


def each_or_error(
    function: Callable[[Item], Result], datasets: Sequence[Item]
) -> list[Result | InputError]:
    """A search of each data set, on a thread for each core; or the reason that it was refused."""
    finished = []

    def counted(item: Item) -> Result | InputError:
        outcome = _or_error(function, item)
        finished.append(None)
        progress(f"Fitted {len(finished):,} of {len(datasets):,} data sets")
        return outcome

    return in_parallel(counted, datasets)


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
        A `Fit` for each data set, in order. Each works out its law, warnings and other extras when
        they are first read.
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

    def prepared(given: DataLike) -> _Task:
        searched, claims = model.for_data(given)
        return _Task(searched, claims, prepared_data(claims, searched, atoms))

    def alone(given: DataLike) -> Fit:
        began = time.perf_counter()
        task = prepared(given)
        with on_best_device(fills_a_gpu(task.claims)):
            solution = solve(task.claims, task.prepared, task.model, fitter, seed)
            return fit_of(solution, fitter.name, time.perf_counter() - began, is_lazy=True)

    def together(wave: Sequence[DataLike]) -> dict[int, Fit]:
        """The fits of those data sets that a batch can vouch for, by their places."""
        began = time.perf_counter()
        tasks = {
            i: task
            for i, task in enumerate(_or_error(prepared, given) for given in wave)
            if isinstance(task, _Task) and can_batch(task.model)
        }
        results = search_together(model, [x.prepared for x in tasks.values()], fitter, seed, mesh)
        seconds = (time.perf_counter() - began) / len(wave)
        solutions = {
            i: Solution(task.claims, task.prepared, result, seed)
            for (i, task), result in zip(tasks.items(), results, strict=True)
            if result is not None
        }
        return {i: fit_of(x, fitter.name, seconds, is_lazy=True) for i, x in solutions.items()}

    fits: dict[int, Fit | InputError] = {}
    with on_best_device(len(listed) >= _ENOUGH_FOR_A_GPU or mesh is not None):
        for first in range(0, len(listed), _WAVE) if is_batched() or mesh is not None else ():
            progress(f"Fitted {first:,} of {len(listed):,} data sets")
            with side_by_side():
                fits |= {first + i: x for i, x in together(listed[first : first + _WAVE]).items()}
    rest = [i for i in range(len(listed)) if i not in fits]
    fits |= zip(rest, each_or_error(alone, [listed[i] for i in rest]), strict=True)
    return [
        FailedFit(model, fitter.name, seed, str(fit)) if isinstance(fit, InputError) else fit
        for _, fit in sorted(fits.items())
    ]
