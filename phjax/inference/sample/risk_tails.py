"""The posterior of the flexible tails of many risks.

It is found in steps: the sizes, which place each risk's knots; the deviations of the effects on the
tail; and then, for each view of the shared tail, the normal law nearest the posterior.
"""

from typing import NamedTuple

import numpy as np

from phjax.data.claims import Claims
from phjax.data.summary import DataSummary
from phjax.inference.sample.cells import Cells, cells_of, cut_up, residuals
from phjax.inference.sample.shrinkage import (
    Expansion,
    NearestNormal,
    Shrinkage,
    Table,
    nearest_normal,
)
from phjax.inference.sample.sizes import Sizes, sizes_of
from phjax.models.core.design import Design
from phjax.models.core.space import simplex
from phjax.models.flexible_tail.features import Features, features_of
from phjax.models.flexible_tail.pieces import Pieces
from phjax.models.flexible_tail.prior import Normal, learning_rate
from phjax.models.flexible_tail.regression import RiskEffects, TailRegression
from phjax.models.flexible_tail.risk_prior import effect_root, relative_deviations
from phjax.models.flexible_tail.views import TAILS, TailView, view_weights
from phjax.runtime.threads import one_blas_thread, progress

# The deviation of a level's effect: a guess, and the least that the claims may make it.
_ON_THE_TAIL = 0.45, 0.25
_ON_AN_ATOM = 1.0, 0.25
_ATOM_VARIANCE = 4.0  # of an atom's shared log odds, around those of the claims
# The unit of a gap in log evidence between two placings of the knots. Their odds grow only in step
# with that gap, since most of it is from small claims, and says little of the tail.
_DOUBT = 20.0
_NEGLIGIBLE = 0.02  # a weight
_LOOSEST = TAILS[3]  # the view under which the deviations and the lumpiness are chosen


class ViewFit(NamedTuple):
    """One view of the shared tail: its prior, and the posterior under it."""

    view: TailView
    prior: Normal
    normal: NearestNormal


class RiskTails(NamedTuple):
    """All that the claims say of each risk's law. `shares` are the weights of the `fits`."""

    model: TailRegression
    sizes: Sizes
    cells: Cells
    fits: list[ViewFit]
    shares: np.ndarray
    atoms: list[NearestNormal]
    converged: bool
    log_evidence: float
    weight: float = 1.0

    def effects(self, thetas: np.ndarray, rng: np.random.Generator) -> RiskEffects:
        """Draws of the tail's parameters, on the last axis, with new draws of all the others."""
        shape = thetas.shape[:-1]
        pieces = len(self.model.depths)
        count = len(self.model.features.means)
        tail = thetas[..., pieces:].reshape(*shape, count, -1) @ effect_root(self.model.nodes).T
        odds = [one.drawn(rng, shape) for one in self.atoms]
        atoms = np.stack(odds, -1) if odds else None
        return RiskEffects(self.sizes.drawn(rng, shape), thetas[..., :pieces], tail, atoms)


@one_blas_thread()
def risk_tails(claims: Claims, summary: DataSummary, design: Design) -> list[RiskTails]:
    """Each placing of the knots that has weight, heaviest first; none if the amounts are too few.

    The claims are exact or censored. Real tails have features that grow with the risk, and others
    that stay at fixed amounts, as limits and tariffs do. So the knots are placed in both ways.
    """
    progress("Fitting a flexible tail for each risk")
    claims = claims[claims.weights > 0]
    columns = design.matrix(claims.covariates, standardised=False)
    features = features_of(design, columns, claims.weights)
    on_atom = claims.exact & np.isin(claims.losses, summary.atoms)
    is_smooth = ~on_atom & (claims.losses > summary.start)
    smooth = claims[is_smooth], columns[is_smooth]
    sizes = sizes_of(*smooth, summary.start, features)

    # Against an atom, a claim over a deductible stands for the smooth losses below that too.
    offsets = np.logaddexp(0.0, residuals(claims, columns, summary.start, features, sizes.mean)[1])
    below = 0.0 if claims.truncated_below is None else claims.truncated_below
    atoms = []
    for atom in summary.atoms:
        hits = on_atom & (claims.losses == atom)
        rows = hits | (is_smooth & (below <= atom))
        atoms.append(
            _odds(features, columns[rows], hits[rows], claims.weights[rows], offsets[rows])
        )

    found = [_placed(*smooth, summary, features, one, atoms) for one in (sizes, sizes.alike())]
    if not (placings := [one for one in found if one]):
        return []
    logs = np.array([one.log_evidence for one in placings])
    weights = simplex(np.arcsinh((logs - logs.max()) / _DOUBT))
    weights[weights < _NEGLIGIBLE] = 0
    order = np.argsort(-weights)[: np.count_nonzero(weights)]
    return [placings[i]._replace(weight=float(weights[i] / weights.sum())) for i in order]


def _placed(
    claims: Claims,
    columns: np.ndarray,
    summary: DataSummary,
    features: Features,
    sizes: Sizes,
    atoms: list[NearestNormal],
) -> RiskTails | None:
    """The tails of the claims that are on no atom, with knots that follow these sizes."""
    if (found := cut_up(claims, columns, summary, features, sizes.mean)) is None:
        return None
    model, pieces = found
    cells = cells_of(claims, columns, model, sizes.mean).tempered(learning_rate(summary.n))
    deviations, fits = _view_fits(model, cells, pieces)
    logs = np.array([fit.normal.log_evidence for fit in fits])
    shares = view_weights(TAILS, logs, summary.n)
    used = [fit.normal for fit, share in zip(fits, shares, strict=True) if share > _NEGLIGIBLE]
    converged = all(one.converged for one in (deviations, *used, *atoms))
    return RiskTails(model, sizes, cells, fits, shares, atoms, converged, logs.max() + cells.offset)


def _shrinkage(features: Features, deviations: tuple[float, float]) -> Shrinkage:
    return Shrinkage(features.families, *np.outer(deviations, relative_deviations(features)))


def _view_fits(
    model: TailRegression, cells: Cells, pieces: Pieces
) -> tuple[NearestNormal, list[ViewFit]]:
    """The fit that chose the deviations, and each view's with those."""
    free = pieces.free
    rough = pieces.rough.copy()
    rough[free] = cells.crude()
    pieces = pieces._replace(rough=rough)
    table = Table(cells.features, model.loadings, cells.reach, cells.likelihood)
    shrinkage = _shrinkage(model.features, _ON_THE_TAIL)

    def priors(view: TailView) -> list[Normal]:
        return [(mean[free], spread[free][:, free]) for mean, spread in view.priors(pieces)]

    def fitted(prior: Normal, start: NearestNormal) -> NearestNormal:
        progress()
        return nearest_normal(table, prior, shrinkage, start, learn=False)

    first = nearest_normal(table, priors(_LOOSEST)[1], shrinkage, rough[free])
    options = [fitted(prior, first) for prior in priors(_LOOSEST)]
    best = int(np.argmax([option.log_evidence for option in options]))
    chosen = [(view, priors(view)[: best + 1][-1]) for view in TAILS]
    return first, [ViewFit(view, prior, fitted(prior, options[best])) for view, prior in chosen]


def _odds(
    features: Features,
    columns: np.ndarray,
    hits: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
) -> NearestNormal:
    """A logistic regression for one atom, against the claims that are on none."""
    from scipy.special import expit

    def likelihood(logs: np.ndarray, _: np.ndarray) -> Expansion:
        logs = logs[:, 0] + offsets
        chances = expit(logs)
        slope, curvature = weights * [hits - chances, chances * (1 - chances)]
        value = float(weights @ (hits * logs - np.logaddexp(0.0, logs)))
        return value, slope[:, None], curvature[:, None]

    crude = np.log([(weights @ hits + 0.5) / (weights @ ~hits + 0.5)])
    crude -= np.average(offsets, weights=weights)
    table = Table(np.asarray(features(columns)), np.ones((1, 1)), np.array([hits.size]), likelihood)
    prior = crude, np.full((1, 1), _ATOM_VARIANCE)
    return nearest_normal(table, prior, _shrinkage(features, _ON_AN_ATOM), crude)
