"""Credibility: each group's tail index and scale, drawn towards those of the rest."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from phjax._errors import InputError
from phjax._text import amount_in_full
from phjax.data.claims import Claims, as_claims
from phjax.data.threshold import reporting_threshold
from phjax.models.core.abstract import AbstractModel
from phjax.models.matrix.model import Model
from phjax.models.regression.model import Pooled
from phjax.present.wording import Record
from phjax.results.posterior import Posterior
from phjax.workflows import fitting
from phjax.workflows.analysis import record
from phjax.workflows.analysis.cautions import pooled_cautions
from phjax.workflows.analysis.figures import ClaimFigures, Layer
from phjax.workflows.selection.choice import select
from phjax.workflows.selection.protection import has_flexible_tails

FAMILIES = ("loglogistic", "pareto")
_MAX_PHASES = 3
_DRAWS = 1000  # on which the risk measures are found
_COMMON = "diagnostics-failed", "no-model-passed", "heavy-ties", "ground-up-unfixed"


def candidates(
    families: Sequence[str] | None = None, phases: int | None = None
) -> list[AbstractModel]:
    """The models to choose among, given what the user has named."""
    sizes = [phases] if phases else range(1, _MAX_PHASES + 1)
    return [Model(family, size) for family in families or FAMILIES for size in sizes]


def pooled_posterior(
    claims: Claims, models: Sequence[AbstractModel], seed: int, max_seconds: float
) -> Posterior:
    """The posterior, pooled by the claims' one covariate.

    Models of several families leave the family open, and each group then gets a flexible tail.
    """
    (by, labels), *others = (claims.covariates or {}).items()
    if others or np.unique(labels[claims.weights > 0]).size < 2:
        raise InputError("Pooling needs two or more groups, and no covariates. Leave out --by.")
    for model in (model for model in models if "tail_index" not in model.effects):
        raise InputError(
            f"{model.name} has no one tail index to pool. Leave out the model, or give the family "
            "pareto, loglogistic or logph."
        )
    if claims.truncated_below is None:
        starts = np.zeros(len(claims))
        for level, group in claims._split(labels).items():
            starts[labels == level] = reporting_threshold(group) or 0.0
        claims = claims.replace(truncated_below=starts)
    pooled = [Pooled(model, by) for model in models]
    ranking = select(claims, pooled, seed=seed, atoms="auto" if claims._start else None)
    searched = ranking if has_flexible_tails(ranking) else ranking.best
    return fitting.posterior(claims, searched, seed=seed, max_seconds=max_seconds)


def pooled_records(
    post: Posterior, groups: Mapping[str, Claims], levels: Sequence[float], layers: Sequence[Layer]
) -> dict[str, Record]:
    """Each group's figures, with 95% intervals. `groups` holds their claims as they were given."""
    fitted = as_claims(post.fit._data)
    records = {}
    ((by, labels),) = (fitted.covariates or {}).items()
    own = {str(name): (name, x) for name, x in fitted._with_covariates(None)._split(labels).items()}
    common = [warning for warning in post.warnings if warning.code in _COMMON]
    for name, given in groups.items():
        level, claims = own[name]
        notes = []
        mix = post._mix_at({by: cast(str, level)})
        assert mix is not None
        if claims._start > post.source.start:
            mix = mix._replace(start=claims._start)
        if claims._start:
            cause = ", which looks like a reporting threshold" * (given.truncated_below is None)
            notes.append(
                f"Figures are for a loss of at least {amount_in_full(claims._start)}{cause}."
            )
        group = records[name] = {
            "n": claims.n,
            "model": post.model.name.removesuffix(f", pooled by {by}"),
            "converged": post.converged,
            "notes": notes,
            "truncated_below": claims._start or None,
            "intervals": "pooled posterior",
            "allows_for": record.allowed_for(post, None),
            **ClaimFigures(post, levels, layers, claims.largest, mix, _DRAWS).record(),
        }
        record.add_sample(group, claims)
        if layers:
            record.add_p_values(group, post._of_mix(mix), claims, post.seed)
        group["warnings"] = common + pooled_cautions(group, claims)
        group["warning_codes"] = [warning.code for warning in group["warnings"]]
    return records
