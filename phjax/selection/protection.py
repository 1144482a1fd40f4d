"""When an average can allow for its models being wrong in the tail, and what to say when not."""

import numpy as np

from phjax._notice import Notice
from phjax._text import number, plural
from phjax.model.pieces import FEWEST_AMOUNTS, Pieces, pieces_of
from phjax.selection.ranking import Ranking

_FEW = 100  # claims; the largest tenth of fewer says little about a slope


def is_open(ranking: Ranking) -> bool:
    """Whether the family was left open. One who names it gets that family's own answer."""
    return len({(type(c.fit.model), c.fit.model.family) for c in ranking.candidates}) > 1


def tail_pieces(ranking: Ranking) -> Pieces | None:
    """The pieces of the flexible tails; None if they are not wanted, or the claims allow none."""
    if ranking.best.coefficients or not is_open(ranking):
        return None
    solution = ranking.best._solution
    return pieces_of(solution.claims, solution.outline, solution.prepared.terms)


def not_allowed_for(ranking: Ranking, flexible: bool) -> list[Notice]:
    """Warnings on what an answer from this ranking leaves out, with or without flexible tails."""
    fit = ranking.best
    if fit.coefficients:
        return [
            Notice(
                "unprotected-regression",
                "With covariates each claim has its own tail, so the intervals could not allow "
                "for the family being wrong, and may be too narrow. Fit each large group alone to "
                "check them.",
            )
        ]
    if not is_open(ranking):
        return []
    claims, outline = fit._solution.claims, fit._solution.outline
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
    if (tops > outline.unit * np.quantile(outline.sketch, 0.9)).any():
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
