"""Credibility: each group's tail index and scale, drawn towards those of the rest."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from phjax import api
from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import amount_in_full
from phjax.analysis import record
from phjax.analysis.cautions import pooled_cautions
from phjax.analysis.record import Layer, Record
from phjax.data.claims import Claims
from phjax.data.threshold import reporting_threshold
from phjax.distributions.base import assemble
from phjax.distributions.transformed import Truncated
from phjax.inference import headline
from phjax.inference.bayes import sampling
from phjax.inference.bayes.parts import Part
from phjax.inference.bayes.pooled import PooledTarget
from phjax.inference.draws import over_laws, taken
from phjax.model.matrix import Model
from phjax.model.outline import lowest_truncation
from phjax.model.specification import Specification
from phjax.results.fit import Fit
from phjax.results.posterior import DrawnLaws
from phjax.selection.choice import select

FAMILIES, _MAX_PHASES = ("loglogistic", "pareto"), 3
_DRAWS = 1000  # on which the risk measures are found


def _as_one(groups: Sequence[Claims], factors: np.ndarray) -> Claims:
    """All the claims, with each group's amounts divided by its factor."""

    def column(name: str, none: float) -> np.ndarray | None:
        given = [getattr(claims, name) for claims in groups]
        parts = zip(given, groups, factors, strict=True)
        filled = [np.full(len(claims), none) if x is None else x / k for x, claims, k in parts]
        return None if all(x is None for x in given) else np.concatenate(filled)

    return Claims(
        np.concatenate([claims.losses / k for claims, k in zip(groups, factors, strict=True)]),
        np.concatenate([claims.weights for claims in groups]),
        np.concatenate([claims.censored for claims in groups]),
        upper=column("upper", np.nan),
        truncated_below=column("truncated_below", 0.0),
        truncated_above=column("truncated_above", np.inf),
    )


def pooled_draws(
    groups: Sequence[Claims],
    models: Sequence[Specification],
    seed: int,
    shape: tuple[int, int] = (4, 1000),
) -> tuple[Part, Fit]:
    """Draws of every group's law, and the fit to all the claims whose model they share."""
    medians = np.array([np.median(claims.losses) for claims in groups])
    # The groups are put on one scale first, or their differences would pass for more phases.
    may_rescale = medians.all() and not any(map(lowest_truncation, groups))
    factors = medians / np.exp(np.log(medians).mean()) if may_rescale else np.ones(len(groups))
    claims = _as_one(groups, factors)
    claims = claims.replace(truncated_below=0.0) if claims.truncated_below is None else claims
    fit = (
        api.fit(claims, models[0], seed=seed)
        if len(models) == 1
        else select(claims, models, seed=seed, atoms=None if may_rescale else "auto").best
    )
    target = PooledTarget(fit._solution, groups, factors)
    return sampling.by_nuts(target, [target.mode], shape, seed), fit


def candidates(
    families: Sequence[str] | None = None, phases: int | None = None
) -> list[Specification]:
    """The models to choose among, given what the user has named."""
    sizes = [phases] if phases else range(1, _MAX_PHASES + 1)
    return [Model(family, size) for family in families or FAMILIES for size in sizes]


def pooled_records(
    groups: Mapping[str, Claims],
    models: Sequence[Specification],
    seed: int,
    levels: Sequence[float],
    layers: Sequence[Layer],
) -> dict[str, Record]:
    """Each group's figures, with 95% intervals."""
    if len(groups) < 2 or any(claims.covariates for claims in groups.values()):
        raise InputError("Pooling needs two or more groups, and no covariates. Leave out --by.")
    assumed = {name: reporting_threshold(claims) for name, claims in groups.items()}
    groups = {
        k: x.replace(truncated_below=assumed[k]) if assumed[k] else x for k, x in groups.items()
    }
    (part, fit), records = pooled_draws(list(groups.values()), models, seed), {}
    failure = f"The diagnostics failed ({part.health}), so do not rely on these intervals."
    common = [Notice("diagnostics-failed", failure)] * (not part.health.ok)
    common += [w for w in fit.warnings if w.code in ("no-model-passed", "heavy-ties")]
    chains, count, _ = part.figures["tail_index"].shape
    rows = np.arange(_DRAWS) % chains, np.arange(_DRAWS) * count // _DRAWS
    starts = np.array([lowest_truncation(claims) for claims in groups.values()])
    for i, (name, claims) in enumerate(groups.items()):
        laws, notes = taken(part.laws, (*rows, i)), []
        if starts[i] > starts.min():
            laws = assemble(Truncated, law=laws, lower=np.full(_DRAWS, starts[i]), upper=None)
        if starts[i]:
            cause = ", which looks like a reporting threshold" if assumed[name] else ""
            notes.append(f"Figures are for a loss of at least {amount_in_full(starts[i])}{cause}.")
        figures = over_laws(
            headline.figures, laws, np.array(levels), headline.around(claims.largest)
        )
        index, columns = part.figures["tail_index"][..., i], [figures["VaR"], figures["TVaR"]]
        columns += [over_laws(record.costs, laws, np.array(layers))] if layers else []
        draws = [
            headline.local_index(figures["log_sf"])[None],
            index,
            *np.hstack(columns).T[:, None],
        ]
        values = list(map(record.of_draws, draws))
        group_record = records[name] = {
            "n": claims.n,
            "model": part.model.name,
            "converged": part.health.ok,
            "notes": notes,
            "truncated_below": float(starts[i]) or None,
            "intervals": "pooled posterior",
            "allows_for": ["parameters"],
            "probability_of_infinite_mean": float(np.mean(index <= 1)),
            "local_tail_index": {"at": claims.largest, **values[0]},
            **record.named(values, levels, layers),
        }
        record.add_sample(group_record, claims)
        if layers:
            stacked = dataclasses.replace(part, laws=taken(laws, None))
            source = DrawnLaws([stacked], np.zeros((1, _DRAWS), int), float(starts[i]))
            record.add_p_values(group_record, source, claims, seed)
        group_record["warnings"] = common + pooled_cautions(group_record, claims)
        group_record["warning_codes"] = [warning.code for warning in group_record["warnings"]]
    return records
