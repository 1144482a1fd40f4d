"""Flexible tails for each margin of joint claims, and for their total.

A joint law takes its tails from its form, as a whole-range law of one loss does, and its total
rests on its dependence too. The totals that were seen need neither.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from phjax._errors import InputError
from phjax._notice import Notice
from phjax._text import plural
from phjax.data.amounts import amounts_of, obstacle
from phjax.data.base import Data
from phjax.data.claims import Claims
from phjax.data.joint import JointClaims
from phjax.data.ties import unrounded
from phjax.inference.optimise.prepared import PreparedData
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.sampling import tail_part
from phjax.inference.stacked import taken
from phjax.models.flexible_tail.pieces import FEWEST_AMOUNTS, pieces_of
from phjax.models.flexible_tail.views import settled_share
from phjax.results.fit import Fit
from phjax.results.joint import AmountDraws
from phjax.results.posterior import posterior_of
from phjax.workflows.selection.averaging import _NEGLIGIBLE_TAIL, flexible_tails
from phjax.workflows.selection.protection import _FEW

_CHAINS = 4
_DRAWS = 1000


def checked_expenses(claims: Data | object, expenses: Sequence[str] | str) -> tuple[str, ...]:
    """The names of the expenses, refused unless they are all the margins after the first."""
    given = [expenses] if isinstance(expenses, str) else list(expenses)
    if not given:
        return ()
    if not isinstance(claims, JointClaims):
        raise InputError("Only joint claims have expenses. Give several columns, the loss first.")
    others = claims.names[1:]
    if {str(name).casefold() for name in given} != {name.casefold() for name in others}:
        raise InputError(
            f"The expenses, {given}, are not the columns after the first, {others}. Give the whole "
            "loss as the first column, and name all the others as expenses."
        )
    return tuple(others)


def _parts(claims: Claims, method: str, seed: int) -> list[ModelDraws]:
    """The draws of each flexible tail that has weight; none if the amounts are too few."""
    if np.unique(claims.losses).size < FEWEST_AMOUNTS:
        return []
    try:
        summary = claims._summary("auto", claims._start)
    except InputError:  # all but a few are censored, or on atoms
        return []
    spread = unrounded(claims, summary.atoms)
    prepared = PreparedData(spread, summary)
    if (pieces := pieces_of(spread, summary, prepared.terms)) is None:
        return []
    targets, weights = flexible_tails(pieces, prepared)
    weights[weights < _NEGLIGIBLE_TAIL] = 0
    weights /= weights.sum()
    parts = []
    for i in np.argsort(-weights)[: np.count_nonzero(weights)].tolist():
        # No more than half of a minor part's draws are used, so only so many are made.
        count = _DRAWS // 2 if weights[i] < 0.5 else _DRAWS
        part = tail_part(targets[i], method, (_CHAINS, count), seed + i)
        parts.append(replace(part.stretched(_DRAWS), weight=float(weights[i])))
    return parts


def _limits(claims: Claims) -> list[Notice]:
    """Warnings on what flexible tails cannot allow for in these claims."""
    if claims.upper is not None:
        large = np.quantile(claims.losses, 0.9, method="inverted_cdf", weights=claims.weights)
        if (np.isfinite(claims.upper) & (claims.upper > large)).any():
            text = "Large amounts are known only in bins, and not how they lie within a bin."
            return [Notice("binned-tail", text)]
    if (count := claims.weights[~claims.exact | (claims.losses > 0)].sum()) < _FEW:
        text = (
            f"Only {plural(round(count), 'amount')} are above 0, so the tail figures rest mostly "
            "on what other insurance claims are like."
        )
        return [Notice("tail-from-prior", text)]
    return []


def drawn_tails(claims: Claims, fit: Fit, method: str, seed: int) -> AmountDraws | None:
    """The average of the flexible tails of one amount of the `fit`'s claims, if it allows any."""
    if not (parts := _parts(claims, method, seed)):
        return None
    mixed = posterior_of(parts, fit, method, seed, 0.0, _limits(claims))
    return AmountDraws(
        mixed._gathered(lambda part, index: taken(part.laws, index)),
        claims._start,
        {part.name: part.weight for part in parts},
        settled_share((part.model, part.weight) for part in parts) or 0.0,
        mixed.warnings,
    )


def flexible_amounts(
    claims: JointClaims, fit: Fit, method: str, seed: int
) -> list[AmountDraws | None]:
    """Draws for each margin and then the total; None for one that is left to the joint law."""
    if obstacle(claims):
        return [None] * (len(claims.names) + 1)
    return [drawn_tails(one, fit, method, seed) if one else None for one in amounts_of(claims)]
