"""The data as the fitters hold them: standardised, and compressed to several levels."""

import copy
import functools
from collections.abc import Hashable, Sequence

import numpy as np
from jax.sharding import Mesh

from phjax._errors import InputError
from phjax.data.base import MAX_CLAIMS, Data
from phjax.data.summary import Atoms, DataSummary
from phjax.data.terms import Terms, compressed, compressed_by_risk, risk_codes
from phjax.distributions.core import checks
from phjax.inference.optimise.objective import BLOCK, CAPACITY, PointBlocks, in_blocks
from phjax.models.core.abstract import AbstractModel
from phjax.models.core.design import Design
from phjax.runtime.devices import current_device, is_batched

FINEST = 4  # the level that stands for the whole data
UNCHECKED = 2  # the level for work that has no search to check the compression
_LARGE = 50_000


class PreparedData:
    """Terms in standard units. Level k of compression has about 128·2^k nodes for each sum.

    With covariates, each distinct risk has its own nodes. Where the data cannot be compressed, or
    the risks are too many, the coarse levels are a sample.
    """

    def __init__(
        self,
        claims: Data,
        summary: DataSummary,
        breaks: Sequence[float] = (),
        design: Design | None = None,
        tail_weight: float = 0.0,
        mesh: Mesh | None = None,
    ) -> None:
        self.summary = summary
        self.breaks = breaks
        self.design = design
        self.mesh = mesh
        self._hold(claims, tail_weight)
        self.can_compress = claims._can_compress and (design is None or self._has_few_risks())

    def _hold(self, claims: Data, tail_weight: float) -> None:
        self.tail_weight = tail_weight
        self.claims = claims._tail_weighted(self.summary, tail_weight) if tail_weight else claims
        self.terms = self._terms_of(self.claims)
        # What turns a log-likelihood in standard units into one in the data's own.
        self.jacobian = claims._jacobian(self.terms, self.summary)
        self._blocks: dict[Hashable, PointBlocks] = {}
        vars(self).pop("finest", None)

    def _terms_of(self, claims: Data) -> Terms:
        if self.design is None:
            return claims._terms(self.summary)
        if not (used := claims.weights > 0).all():
            claims = claims._picked(used, claims.weights[used])
        return claims._terms(self.summary, self.design.matrix(claims.covariates))

    def _has_few_risks(self) -> bool:
        sizes = np.concatenate([np.bincount(risk_codes(p.x)) for p in self.terms.values()])
        most = min(max(self.claims._sample_size, sizes.sum() / 8), sizes.sum() / 2)
        return bool(np.minimum(sizes, BLOCK).sum() <= most)

    def of(self, claims: Data, tail_weight: float | None = None) -> "PreparedData":
        """Other data, under the same summary."""
        other = copy.copy(self)
        other._hold(claims, self.tail_weight if tail_weight is None else tail_weight)
        return other

    @property
    def _size(self) -> int:
        return max(points.weight.size for points in self.terms.values())

    @functools.cached_property
    def finest(self) -> Terms:
        """The terms themselves if they are few or have covariates; else some thousands of nodes."""
        is_whole = self.design or not self.can_compress or self._size <= CAPACITY
        return self.terms if is_whole else self._compressed(self.terms, BLOCK << FINEST)

    @property
    def sampled(self) -> bool:
        return not self.can_compress and self._size > self.claims._sample_size

    def _compressed(self, terms: Terms, budget: int) -> Terms:
        origin = float(self.summary.standard(self.summary.start))
        breaks = self.summary.standard(np.append(self.summary.atoms, self.breaks))
        return (compressed_by_risk if self.design else compressed)(terms, budget, origin, breaks)

    def terms_at(self, level: int) -> Terms:
        if level < FINEST and self.can_compress:
            return self._compressed(self.finest, BLOCK << level)
        if level < FINEST and self.sampled:
            return self._terms_of(self.claims._sample())
        return self.finest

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
            self.mesh = None
            self._blocks = {}


def fills_a_gpu(claims: Data | None) -> bool:
    """Whether one fit is a large job. Only a regression's is: other claims are compressed."""
    return claims is not None and bool(claims.covariates) and len(claims) >= _LARGE


def check_size(claims: Data) -> None:
    """Refuse more rows than a fit can hold."""
    if len(claims) > MAX_CLAIMS:
        raise InputError(
            f"{len(claims):,} rows are past the limit of {MAX_CLAIMS:,}. Merge equal amounts into "
            "weights, or bin the small claims."
        )


def prepared_data(
    claims: Data,
    model: AbstractModel,
    atoms: Atoms = None,
    tail_weight: float = 0.0,
    mesh: Mesh | None = None,
) -> PreparedData:
    """The data as the fitters of this model need them."""
    if tail_weight != 0:
        checks.checked("tail_weight", tail_weight, lambda w: (w >= 0) & (w < 1e9), "0 or more")
    check_size(claims)
    if mesh is not None and claims._is_series:
        raise InputError("Arrivals are one series, which devices cannot share. Give no mesh.")
    summary = model.summary(claims, atoms)
    breaks = model.breaks(summary)
    return PreparedData(claims, summary, breaks, model.design, float(tail_weight), mesh)
