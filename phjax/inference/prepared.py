"""The claims as the fitters hold them: standardised, and compressed to several levels."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np

from phjax._devices import current_device, is_batched
from phjax._errors import InputError
from phjax.data.claims import MAX_CLAIMS, Claims
from phjax.distributions import checks
from phjax.inference.objective import BLOCK, CAPACITY, PointBlocks, in_blocks
from phjax.model.arrivals import ArrivalModel
from phjax.model.design import Design, check_rank
from phjax.model.observed import ObservationModel
from phjax.model.outline import Atoms, Outline, outline_of
from phjax.model.regression import Regression
from phjax.model.specification import Specification
from phjax.model.terms import OTHER, Terms, compressed, terms_of

FINEST = 4  # the level that stands for the whole claims
UNCHECKED = 2  # the level for work that has no search to check the compression
_LARGE = 50_000
_SAMPLE = 1536  # claims on which a regression is searched, before it is finished on all


class PreparedClaims:
    """Terms in standard units. Level k of compression has about 128·2^k nodes for each sum.

    Claims with covariates cannot be compressed, so there the coarse levels are a sample.
    """

    def __init__(
        self,
        claims: Claims,
        outline: Outline,
        breaks: Any = (),
        design: Design | None = None,
        tail_weight: float = 0.0,
        mesh: Any = None,
        terms: Terms | None = None,
    ) -> None:
        self.claims, self.outline, self.breaks = claims, outline, breaks
        self.design, self.tail_weight, self.mesh = design, tail_weight, mesh
        if tail_weight:
            self.claims = _tail_weighted(claims, outline, tail_weight)
        if terms is None or design or tail_weight:
            terms = _terms(self.claims, outline.start, design)
        self.terms = outline.standard_terms(terms)
        self._blocks: dict[Hashable, PointBlocks] = {}

    def of(self, claims: Claims, tail_weight: float | None = None) -> "PreparedClaims":
        """Other claims, in the same outline."""
        weight = self.tail_weight if tail_weight is None else tail_weight
        return PreparedClaims(claims, self.outline, self.breaks, self.design, weight, self.mesh)

    @property
    def can_compress(self) -> bool:
        return self.design is None

    @functools.cached_property
    def finest(self) -> Terms:
        """The terms themselves if they are few, and else some thousands of nodes."""
        if not self.can_compress or all(
            points.y.size <= CAPACITY for points in self.terms.values()
        ):
            return self.terms
        return self._compressed(self.terms, BLOCK << FINEST)

    @property
    def sampled(self) -> bool:
        return self.design is not None and len(self.claims) > _SAMPLE

    def _compressed(self, terms: Terms, budget: int) -> Terms:
        origin = float(self.outline.standard(self.outline.start))
        breaks = self.outline.standard(np.append(self.outline.atoms, self.breaks))
        return compressed(terms, budget, origin, breaks)

    def terms_at(self, level: int) -> Terms:
        if level >= FINEST or not (self.can_compress or self.sampled):
            return self.finest
        if self.design:
            claims = self.claims[self.claims.weights > 0]
            rows = np.linspace(0, len(claims) - 1, _SAMPLE).astype(int)
            sample = claims[np.argsort(claims.losses, kind="stable")[rows]]
            return self.outline.standard_terms(_terms(sample, self.outline.start, self.design))
        return self._compressed(self.finest, BLOCK << level)

    def blocks(self, level: int) -> PointBlocks:
        if (key := (level, is_batched(), current_device())) not in self._blocks:
            self._blocks[key] = in_blocks(self.terms_at(level), self.jacobian, self.mesh)
        return self._blocks[key]

    def free_blocks(self) -> None:
        """Let go of what can be made again."""
        self._blocks = {}

    def leave_mesh(self) -> None:
        """Work on one device from now on, so that each process is free to go its own way."""
        if self.mesh is not None:
            self.mesh, self._blocks = None, {}

    @functools.cached_property
    def jacobian(self) -> float:
        """The constant that turns a log-likelihood in standard units into the claims' unit."""
        exact = self.terms.get("exact")
        if exact is None:
            return 0.0
        atoms = sum(
            exact.weight[exact.y == a].sum() for a in self.outline.standard(self.outline.atoms)
        )
        return float((atoms - exact.weight.sum()) * np.log(self.outline.unit))


class PreparedObservations(PreparedClaims):
    """Joint claims, counts or arrivals. Of many rows, the coarse levels are a sample."""

    def __init__(
        self, claims: Claims, model: ObservationModel, outline: Outline, mesh: Any = None
    ) -> None:
        self.claims, self.model, self.outline, self.mesh = claims, model, outline, mesh
        self.breaks, self.design, self.tail_weight, self._blocks = (), None, 0.0, {}
        self.terms, self.jacobian = self._terms_of(claims)

    def _terms_of(self, claims: Claims) -> tuple[Terms, float]:
        points, jacobian = self.model.points(claims, self.outline)
        return {OTHER: points}, jacobian

    def of(self, claims: Claims, tail_weight: float | None = None) -> "PreparedObservations":
        return PreparedObservations(claims, self.model, self.outline, self.mesh)

    @property
    def can_compress(self) -> bool:
        return False

    @property
    def sampled(self) -> bool:
        return self.terms[OTHER].weight.size > 2 * _SAMPLE

    def terms_at(self, level: int) -> Terms:
        if level >= FINEST or not self.sampled:
            return self.terms
        shares = self.claims.weights / self.claims.weights.sum()
        weights = np.random.default_rng(0).multinomial(2 * _SAMPLE, shares)
        return self._terms_of(self.claims._reweighted(weights))[0]


def _terms(claims: Claims, start: float, design: Design | None = None) -> Terms:
    claims = claims[claims.weights > 0] if design and not claims.weights.all() else claims
    rows = None if design is None else design.matrix(claims.covariates or {})
    return terms_of(claims, start if start > 0 else -np.inf, rows)


def _tail_weighted(claims: Claims, outline: Outline, weight: float) -> Claims:
    """The claims, and `weight` more copies in which the lowest 90% count only as being low.

    Weights that merely grew with the loss would bias the fit. This is a censored likelihood, so
    it still finds the true law if the model holds it.
    """
    threshold, size = outline.top_tenth, len(claims)
    both = claims[np.tile(np.arange(size), 2)]
    extra = np.arange(2 * size) >= size
    low = extra & both.exact & (both.losses < threshold)
    upper = np.full(2 * size, np.nan) if both.upper is None else both.upper
    return both.replace(
        losses=np.where(low, 0.0, both.losses),
        upper=np.where(low, np.nextafter(threshold, 0), upper),
        weights=both.weights * np.where(extra, weight, 1.0),
    )


def fills_a_gpu(claims: Claims | None) -> bool:
    """Whether one fit is a large job. Only a regression's is: other claims are compressed."""
    return claims is not None and bool(claims.covariates) and len(claims) >= _LARGE


def prepared_claims(
    claims: Claims,
    model: Specification,
    atoms: Atoms = None,
    tail_weight: float = 0.0,
    mesh: Any = None,
) -> PreparedClaims:
    """The claims as the fitters of this model need them."""
    checks.checked("tail_weight", tail_weight, lambda w: (w >= 0) & (w < 1e9), "0 or more")
    if len(claims) > MAX_CLAIMS:
        raise InputError(
            f"{len(claims):,} rows are past the limit of {MAX_CLAIMS:,}. Merge equal amounts into "
            "weights, or bin the small claims."
        )
    if isinstance(model, ObservationModel):
        if tail_weight or not (atoms is None or atoms is False or np.size(atoms) == 0):
            raise InputError(
                f"A {type(model).__name__} takes no atoms or tail_weight. Leave them out."
            )
        if mesh is not None and isinstance(model, ArrivalModel):
            raise InputError("Arrivals are one series, which devices cannot share. Give no mesh.")
        return PreparedObservations(claims, model, model.outline(claims), mesh)
    start = model.support_start(claims)
    terms = _terms(claims, start)
    outline = outline_of(claims, terms, start, atoms)
    design = model.design if isinstance(model, Regression) else None
    if design:
        check_rank(design, design.matrix(claims[claims.weights > 0].covariates or {}))
    return PreparedClaims(
        claims, outline, model.breaks(outline), design, float(tail_weight), mesh, terms
    )
