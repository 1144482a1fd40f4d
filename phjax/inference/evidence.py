"""The claims as the fitters hold them: standardised, compressed, and checked against the whole."""

import functools
from typing import Any

import numpy as np

from phjax.data.claims import Claims
from phjax.model import likelihood
from phjax.model.frame import Frame, frame_of
from phjax.model.likelihood import Terms
from phjax.model.objective import BLOCK, CAPACITY, Blocks, blocks_of
from phjax.model.specification import Specification

FINEST = 6  # the level of compression whose nodes fill a program's capacity


class Evidence:
    """Terms in standard units. Level k of compression has about 128·2^k nodes for each sum."""

    def __init__(self, frame: Frame, terms: Terms, breaks: Any = (), mesh: Any = None) -> None:
        self.frame, self.terms, self.mesh = frame, terms, mesh
        self.breaks = frame.standard(np.append(frame.atoms, breaks))
        self.whole = all(points.y.size <= CAPACITY for points in terms.values())
        self.blocks = functools.cache(self._blocks)

    @functools.cached_property
    def finest(self) -> Terms:
        """The terms themselves if they are few, and else some thousands of nodes."""
        if self.whole or any(points.x is not None for points in self.terms.values()):
            return self.terms
        return self._compressed(self.terms, CAPACITY // 4)

    def _compressed(self, terms: Terms, budget: int) -> Terms:
        origin = float(self.frame.standard(self.frame.start))
        return likelihood.compressed(terms, budget, origin, self.breaks)

    def _blocks(self, level: int) -> Blocks:
        if level >= FINEST:
            return blocks_of(self.finest, self.mesh)
        return blocks_of(self._compressed(self.finest, BLOCK << level), self.mesh)

    @property
    def jacobian(self) -> float:
        """What turns a log-likelihood in standard units into one in the claims' unit."""
        exact = self.terms.get("exact")
        if exact is None:
            return 0.0
        on_atoms = self.frame.shares.sum() * self.frame.n
        return float((on_atoms - exact.weight.sum()) * np.log(self.frame.unit))


def evidence_of(claims: Claims, model: Specification, atoms: Any = None, mesh: Any = None) -> Evidence:
    """The evidence that the claims give about a model."""
    start = model._support_start(claims)
    terms = likelihood.terms_of(claims, start if start > 0 else -np.inf)
    frame = frame_of(claims, terms, start, atoms)
    return Evidence(frame, frame.standard_terms(terms), model._breaks(frame), mesh)
