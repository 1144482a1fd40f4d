"""The claims as the fitters hold them: standardised, and compressed to several levels."""

import functools
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.data.claims import MAX_CLAIMS, Claims
from phjax.model import likelihood
from phjax.model.frame import Frame, frame_of
from phjax.model.likelihood import Terms
from phjax.model.objective import BLOCK, CAPACITY, Blocks, blocks_of
from phjax.model.regression import Design, Regression, check_rank
from phjax.model.specification import Specification

FINEST = 4  # the level that stands for the whole claims
_SAMPLE = 1536  # claims on which a regression is searched, before it is finished on all


class Evidence:
    """Terms in standard units. Level k of compression has about 128·2^k nodes for each sum.

    Claims with covariates cannot be compressed, so there the coarse levels are a sample.
    """

    def __init__(
        self,
        claims: Claims,
        frame: Frame,
        breaks: Any = (),
        design: Design | None = None,
        tail_weight: float = 0.0,
        mesh: Any = None,
        terms: Terms | None = None,
    ) -> None:
        self.claims, self.frame, self.breaks = claims, frame, breaks
        self.design, self.tail_weight, self.mesh = design, tail_weight, mesh
        if tail_weight:
            self.claims = _tail_weighted(claims, frame, tail_weight)
        if terms is None or design or tail_weight:
            terms = _terms(self.claims, frame.start, design)
        self.terms = frame.standard_terms(terms)
        self._blocks: dict[int, Blocks] = {}

    def of(self, claims: Claims, tail_weight: float | None = None) -> "Evidence":
        """Other claims, in the same frame."""
        weight = self.tail_weight if tail_weight is None else tail_weight
        return Evidence(claims, self.frame, self.breaks, self.design, weight, self.mesh)

    @functools.cached_property
    def finest(self) -> Terms:
        """The terms themselves if they are few, and else some thousands of nodes."""
        if self.design or all(points.y.size <= CAPACITY for points in self.terms.values()):
            return self.terms
        return self._compressed(self.terms, BLOCK << FINEST)

    @property
    def sampled(self) -> bool:
        return self.design is not None and len(self.claims) > _SAMPLE

    def _compressed(self, terms: Terms, budget: int) -> Terms:
        origin = float(self.frame.standard(self.frame.start))
        breaks = self.frame.standard(np.append(self.frame.atoms, self.breaks))
        return likelihood.compressed(terms, budget, origin, breaks)

    def _terms_at(self, level: int) -> Terms:
        if level >= FINEST or (self.design and not self.sampled):
            return self.finest
        if self.design:
            rows = np.linspace(0, len(self.claims) - 1, _SAMPLE).astype(int)
            sample = self.claims[np.argsort(self.claims.losses, kind="stable")[rows]]
            return self.frame.standard_terms(_terms(sample, self.frame.start, self.design))
        return self._compressed(self.finest, BLOCK << level)

    def blocks(self, level: int) -> Blocks:
        if level not in self._blocks:
            self._blocks[level] = blocks_of(self._terms_at(level), self.mesh)
        return self._blocks[level]

    def leave_mesh(self) -> None:
        """Work on one device from now on, so that each process is free to go its own way."""
        if self.mesh is not None:
            self.mesh, self._blocks = None, {}

    @property
    def jacobian(self) -> float:
        """What turns a log-likelihood in standard units into one in the claims' unit."""
        exact = self.terms.get("exact")
        if exact is None:
            return 0.0
        atoms = sum(exact.weight[exact.y == a].sum() for a in self.frame.standard(self.frame.atoms))
        return float((atoms - exact.weight.sum()) * np.log(self.frame.unit))


def _terms(claims: Claims, start: float, design: Design | None = None) -> Terms:
    rows = None if design is None else design.matrix(claims.covariates)
    return likelihood.terms_of(claims, start if start > 0 else -np.inf, rows)


def _tail_weighted(claims: Claims, frame: Frame, weight: float) -> Claims:
    """The claims, and `weight` more copies in which the lowest 90% count only as being low.

    Weights that merely grew with the loss would bias the fit. This is a censored likelihood, so
    it still finds the true law if the model holds it.
    """
    threshold, size = frame.unit * frame.sketch[-200], len(claims)
    both = claims[np.tile(np.arange(size), 2)]
    extra = np.arange(2 * size) >= size
    low = extra & both.exact & (both.losses < threshold)
    upper = np.full(2 * size, np.nan) if both.upper is None else both.upper
    return both.replace(
        losses=np.where(low, 0.0, both.losses),
        upper=np.where(low, np.nextafter(threshold, 0), upper),
        weights=both.weights * np.where(extra, weight, 1.0),
    )


def evidence_of(
    claims: Claims,
    model: Specification,
    atoms: Any = None,
    tail_weight: float = 0.0,
    mesh: Any = None,
) -> Evidence:
    """The evidence that the claims give about a model."""
    if len(claims) > MAX_CLAIMS:
        raise InputError(
            f"{len(claims):,} rows are past the limit of {MAX_CLAIMS:,}. Merge equal amounts into "
            "weights, or bin the small claims."
        )
    start = model._support_start(claims)
    terms = _terms(claims, start)
    frame = frame_of(claims, terms, start, atoms)
    design = model.design if isinstance(model, Regression) else None
    if design:
        check_rank(design, design.matrix(claims.covariates))
    return Evidence(claims, frame, model._breaks(frame), design, tail_weight, mesh, terms)
