"""When an average can allow for its models being wrong in the tail, and what to say when not."""

import numpy as np

from phjax._notice import Notice
from phjax._text import number, plural
from phjax.data.claims import as_claims
from phjax.data.ties import unrounded
from phjax.inference.sample.risk_tails import RiskTails, risk_tails
from phjax.models.core.design import columns_at
from phjax.models.flexible_tail.features import features_of
from phjax.models.flexible_tail.pieces import FEWEST_AMOUNTS, Pieces, pieces_of
from phjax.models.flexible_tail.risk_prior import MOST_FEATURES
from phjax.results.fit import Fit
from phjax.workflows.selection.ranking import Ranking

_FEW = 100  # claims; the largest tenth of fewer says little about a slope
_HIDDEN = 0.02  # the share of claims that may be censored below an atom, and count as missing it


def is_open(ranking: Ranking) -> bool:
    """Whether the family was left open. One who names it gets that family's own answer."""
    families = {(type(c.fit.model), c.fit.model.family) for c in ranking.candidates}
    return ranking._narrowed or len(families) > 1


def tail_pieces(ranking: Ranking) -> Pieces | None:
    """The pieces of the flexible tails; None if they are not wanted, or the claims allow none."""
    if ranking.best.coefficients or not is_open(ranking):
        return None
    # Taken as exact, a tie would lie at the very end of its piece, and make the tail too heavy.
    prepared = ranking.best._solution.prepared
    claims = unrounded(as_claims(prepared.claims), prepared.summary.atoms)
    terms = prepared.terms if claims is prepared.claims else prepared.of(claims).terms
    return pieces_of(claims, prepared.summary, terms)


def _obstacle(fit: Fit) -> str | None:
    """Why the risks of a regression can have no flexible tails; None if they can."""
    assert fit._design is not None
    claims = as_claims(fit._data)
    claims = claims[claims.weights > 0]
    if any(x is not None and np.isfinite(x).any() for x in (claims.upper, claims.truncated_above)):
        return "Some claims are in bins or under a ceiling"
    columns = columns_at(fit._design, claims.covariates or {})
    if len(features_of(fit._design, columns, claims.weights).means) > MOST_FEATURES:
        return f"The covariates have over {MOST_FEATURES} levels"
    atoms = fit.source.atoms
    hidden = ~claims.exact & (claims.losses < max(atoms, default=0.0))
    if np.average(hidden, weights=claims.weights) > _HIDDEN:
        return "Limits hide whether many claims would have come to an atom"
    if np.setdiff1d(claims.losses[claims.exact], atoms).size < FEWEST_AMOUNTS:
        return f"There are fewer than {FEWEST_AMOUNTS} distinct amounts"
    return None


def has_flexible_tails(ranking: Ranking) -> bool:
    """Whether flexible tails are wanted, and the claims allow them."""
    if ranking.best.coefficients:
        return is_open(ranking) and not _obstacle(ranking.best)
    return tail_pieces(ranking) is not None


def tails_by_risk(ranking: Ranking) -> list[RiskTails]:
    """The flexible tails of a regression's risks, if it can have any."""
    fit = ranking.best
    if fit._design is None or not has_flexible_tails(ranking):
        return []
    summary = fit._solution.summary
    return risk_tails(unrounded(as_claims(fit._data), summary.atoms), summary, fit._design)


def not_allowed_for(ranking: Ranking, flexible: bool) -> list[Notice]:
    """Warnings on what an answer from this ranking leaves out, with or without flexible tails."""
    fit = ranking.best
    if fit.coefficients and not flexible:
        cause = _obstacle(fit) if is_open(ranking) else "The family was named"
        return [
            Notice(
                "unprotected-regression",
                f"{cause or 'The claims are too alike'}, so the intervals could not allow for the "
                "family being wrong, and may be far too narrow. Fit each large group alone to "
                "check them.",
            )
        ]
    if not is_open(ranking):
        return []
    claims = as_claims(fit._data)
    summary = fit._solution.summary
    tops = np.zeros(0) if claims.upper is None else claims.upper[claims.weights > 0]
    tops = tops[np.isfinite(tops)]
    if not flexible:
        cause = "only a few bins" if tops.size else "too few claims"
        return [
            Notice(
                "no-flexible-tail",
                f"There are {cause} for a tail of their own, which needs {FEWEST_AMOUNTS} "
                "distinct amounts or bins. So the intervals could not allow for the model being "
                "wrong in the tail, and may be far too narrow.",
            )
        ]
    if (tops > summary.unit * np.quantile(summary.sketch, 0.9)).any():
        return [
            Notice(
                "binned-tail",
                "The large claims are known only in bins, so the intervals could not allow for how "
                f"they lie within a bin, or above {number(tops.max())}, where the bins end.",
            )
        ]
    if fit.n < _FEW:
        return [
            Notice(
                "tail-from-prior",
                f"{plural(fit.n, 'claim')} are too few for a tail of their own. The tail figures "
                "rest mostly on what other insurance claims are like, and could not allow for a "
                "tail unlike those.",
            )
        ]
    return []
