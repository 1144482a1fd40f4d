"""`compare`: fitters side by side, on one model or several."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

from phjax._checks import MAX_DRAWS, checked_seed, checked_size
from phjax._errors import InputError
from phjax.data.base import DataLike
from phjax.data.claims import as_data
from phjax.data.summary import Atoms
from phjax.inference.optimise.prepared import fills_a_gpu
from phjax.models.by_name import checked_model
from phjax.models.core.abstract import AbstractModel
from phjax.results.fit import Fit
from phjax.risk.measures import checked_level
from phjax.runtime.devices import on_best_device
from phjax.workflows import fitting
from phjax.workflows.comparison.entrants import DEFAULTS, Entrant, Fitters, entrants
from phjax.workflows.comparison.methods import whole_methods
from phjax.workflows.comparison.race import raced, with_known_points
from phjax.workflows.comparison.result import Comparison
from phjax.workflows.selection.choice import select
from phjax.workflows.selection.contests import contest_for

PHASES = 3  # with fewer, every fitter has it easy
OneModel = AbstractModel | str | Fit


def compare(
    claims: DataLike,
    model: OneModel | Iterable[OneModel] | None = None,
    *,
    fitters: Fitters | None = None,
    max_steps: int = 5000,
    starts: int = 20,
    seed: int = 0,
    atoms: Atoms = None,
    level: float = 0.995,
    draws: int = 1000,
) -> Comparison:
    """Run fitters from the same random starts: how often each finds the best fit, at what cost.

    The best fit is the best known, that of `fit`'s own search included. Runs are made one at a
    time, and compiling is timed apart. For one model with the default fitters, it also times the
    whole search by EM and by gradient, and the posterior.

    Args:
        claims: `Claims`, or an array of losses; or `JointClaims`, `ClaimCounts` or `ClaimTimes`.
        model: A model, or a list of them. A fit stands for its model, truncation and atoms, and
            its optimum is then known too. By default, the best model of 3 phases or states.
        fitters: Your own by name, as `{"EM": phjax.fitters.EM()}`; or a list from "plain EM",
            "accelerated EM", "quasi-Newton", "Adam", "L-BFGS" and "NUTS". By default, all of those
            but quasi-Newton. A model with no EM is run by the other fitters, with a warning.
        max_steps: The most steps from one start, rejected ones included. NUTS does not heed it.
        starts: How many random starts for each model.
        seed: Fixes the starts, the searches and the draws.
        atoms: Amounts that get a probability of their own, as in `fit`.
        level: The probability level of the value at risk that is shown for the whole searches.
        draws: The number of draws in each of the posterior's chains.

    Returns:
        A `Comparison`. It prints as a table for each model, and `runs` has a row for each run.

    Example:
        >>> import phjax
        >>> claims, model = phjax.datasets.example(), phjax.Model("pareto", 1)
        >>> study = phjax.compare(claims, [model], fitters={"EM": phjax.fitters.EM()}, starts=3)
        >>> study.runs["reached"].to_list()
        [True, True, True]
    """
    seed = checked_seed(seed)
    level = float(checked_level(level))
    starts = checked_size("starts", starts, 10_000)
    max_steps = checked_size("max_steps", max_steps, 10**6)
    draws = checked_size("draws", draws, MAX_DRAWS)
    chosen = entrants(DEFAULTS if fitters is None else fitters, max_steps)
    if model is None:
        models = contest_for(as_data(claims)).of_size(PHASES)
        model = select(claims, models, seed=seed, atoms="auto" if atoms is None else atoms).best
    listed = _listed(model)
    usable = [_usable(chosen, claims, one) for one in listed]
    searches = [_searches(claims, one, seed, atoms) for one in listed]
    names = _distinct([fit.model.name for fit, *_ in searches])

    races, methods = [], None
    for name, (fit, *others), own in zip(names, searches, usable, strict=True):
        with on_best_device(fills_a_gpu(fit.claims)):
            race = raced(name, fit, own, starts, max_steps)
            if fitters is None and len(listed) == 1:
                methods = whole_methods(fit, level, draws)
                others += [methods.em, methods.gradient]
            races.append(with_known_points(race, [one._solution.best.point for one in others]))
    return Comparison(level, max_steps, tuple(chosen), tuple(races), methods)


def _listed(model: OneModel | Iterable[OneModel]) -> list[AbstractModel | Fit]:
    if isinstance(model, Mapping):
        raise InputError("model is a dictionary. Give a list of models; fitters go in `fitters`.")
    given = list(model) if isinstance(model, Iterable) and not isinstance(model, str) else [model]
    if not given:
        raise InputError("The list of models is empty. Give some, or leave it out.")
    return [one if isinstance(one, Fit) else checked_model(one) for one in given]


def _usable(
    fitters: dict[str, Entrant], claims: DataLike, model: AbstractModel | Fit
) -> dict[str, Entrant]:
    """The fitters that can fit this model. Claims of the wrong kind are refused here."""
    searched = (model.model if isinstance(model, Fit) else model).for_data(claims)[0]
    usable = {
        name: fitter
        for name, fitter in fitters.items()
        if searched.has_em or fitter is None or not fitter.needs_e_step
    }
    if not usable:
        raise InputError(
            f"There is no EM for {searched.name}, so none of these fitters can fit it. Add one "
            "that needs only the gradient, such as L-BFGS."
        )
    return usable


def _searches(claims: DataLike, model: AbstractModel | Fit, seed: int, atoms: Atoms) -> list[Fit]:
    """What `fit` gives; and after it a fit that the user gave, if it has the same likelihood."""
    if not isinstance(model, Fit):
        return [fitting.fit(claims, model, seed=seed, atoms=atoms)]
    source = model.source
    as_fitted = source.as_fitted(model.model.data(claims))
    atoms = source.atoms if atoms is None else atoms
    fit = fitting.fit(as_fitted, model.model, seed=seed, atoms=atoms)
    fit = replace(fit, source=replace(source, atoms=fit.source.atoms))
    is_outdated = any(warning.code == "fit-again" for warning in model.warnings)
    is_alike = fit.source.atoms == source.atoms and not is_outdated
    return [fit, model._given(claims)] if is_alike else [fit]


def _distinct(names: list[str]) -> list[str]:
    """Models that share a name, as those that differ only in what is fixed, are numbered."""
    counts = Counter(names)
    return [
        f"{name} ({names[: i + 1].count(name)})" if counts[name] > 1 else name
        for i, name in enumerate(names)
    ]
