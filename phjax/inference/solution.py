"""A model searched on claims: all that intervals, refits and samplers start from."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from phjax.data.claims import Claims
from phjax.distributions.base import Distribution, assemble
from phjax.distributions.transformed import Scaled
from phjax.inference.em import QuasiNewton
from phjax.inference.evidence import FINEST, Evidence
from phjax.inference.loop import climb
from phjax.inference.search import Optimum, Rung, finish, lifted
from phjax.model import likelihood
from phjax.model.frame import Frame
from phjax.model.objective import PENALTY, Blocks, Evaluation
from phjax.model.space import Point
from phjax.model.specification import Specification, exported


@dataclass(frozen=True)
class Solution:
    """The optima of one model."""

    claims: Claims
    evidence: Evidence
    rung: Rung
    seed: int

    @property
    def model(self) -> Specification:
        return self.rung.model

    @property
    def frame(self) -> Frame:
        return self.evidence.frame

    @property
    def best(self) -> Optimum:
        return self.rung.optima[0]

    @property
    def blocks(self) -> Blocks:
        """The coarsest compression that agreed with the whole claims."""
        return self.evidence.blocks(FINEST if self.evidence.design else self.rung.level)

    def at(self, point: Point, blocks: Blocks | None = None) -> Evaluation:
        """The objective at a point."""
        return climb(QuasiNewton(), point, blocks or self.blocks, 1).at

    def law(self, point: Point) -> Distribution:
        """The law that users get."""
        return exported(self.model, point.entries, self.frame)

    def shared_law(self, point: Point) -> Distribution:
        """The same law in the padded form, whose methods compile once for many models."""
        return assemble(
            Scaled, law=_padded(point.space, point.theta), factor=np.asarray(self.frame.unit)
        )

    def log_likelihood(self, point: Point, claims: Claims | None = None) -> float:
        """The exact log-likelihood, in the claims' own unit."""
        evidence = (
            self.evidence.of(claims or self.claims, 0.0)
            if claims or self.evidence.tail_weight
            else self.evidence
        )
        if evidence.finest is evidence.terms:
            value = float(self.at(point, evidence.blocks(FINEST)).value)
            outside = point.theta - point.theta.clip(point.space.lower, point.space.upper)
            return float(value + PENALTY * outside @ outside + evidence.jacobian)
        law = _padded(point.space, point.theta)
        return float(likelihood.total(law, evidence.terms)) + evidence.jacobian

    def refit(self, claims: Claims) -> Optimum:
        """The best optimum for similar claims, from those found for these."""
        evidence = self.evidence.of(claims)
        blocks, fitter = (
            evidence.blocks(FINEST if evidence.design else self.rung.level),
            QuasiNewton(),
        )
        starts = [lifted(optimum.point, 1e-3) for optimum in self.rung.optima[:2]]
        found = [finish(fitter, climb(fitter, start, blocks, 1), blocks, 400) for start in starts]
        return max(
            found,
            key=lambda one: (not self.model._degenerate(one.point.entries, self.frame), one.value),
        )


@jax.jit
def _padded(space: Any, theta: Any) -> Distribution:
    return space.law(space.entries(theta))
