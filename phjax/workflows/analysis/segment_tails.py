"""Draws of a claim from each segment, where risks have flexible tails.

A segment is a mix of risks, but their effects only add up. Where covariates act together, that mix
can be far from the segment's own claims. So half the draws come from a second fit, which knows only
which segment of that covariate each claim is in.
"""

import dataclasses
import itertools
from collections.abc import Iterator

import jax
import numpy as np

from phjax.data.claims import Claims, as_claims
from phjax.data.ties import unrounded
from phjax.distributions.core.law import Law
from phjax.inference.sample.diagnostics import SamplerDiagnostics
from phjax.inference.sample.draws import ModelDraws
from phjax.inference.sample.risk_draws import risk_draws
from phjax.inference.sample.risk_tails import risk_tails
from phjax.models.core.design import Design, factor_of
from phjax.models.regression.portfolio import Mix
from phjax.results.posterior import Posterior, posterior_of
from phjax.workflows.analysis.segments import Segment

_DRAWS = 500  # from each fit


def _by_segment_alone(post: Posterior, claims: Claims, segments: list[Segment]) -> list[Law]:
    """Each segment's laws under the second fit; none if that would add nothing, or fails."""
    assert post.fit._design is not None
    has_numbers = any(factor.levels is None for factor in post.fit._design.factors)
    is_the_same = len(claims.covariates or ()) == 1 and not has_numbers
    labels = sum(i * segment.claims for i, segment in enumerate(segments, 1))
    labels = np.asarray(labels).astype(str)
    used = claims.weights > 0
    if is_the_same or np.unique(labels[used]).size < 2:
        return []
    design = Design((factor_of("segment", labels[used], claims.weights[used]),), "scale")
    summary = post.fit._solution.summary
    labelled = unrounded(claims._with_covariates({"segment": labels}), summary.atoms)
    parts = [
        risk_draws(tails, "laplace", (1, _DRAWS), post.seed, claims.largest)
        for tails in risk_tails(labelled, summary, design)
    ]
    if not (parts := [part for part in parts if part.health.ok]):
        return []
    second = posterior_of([*parts], post.fit, "laplace", post.seed, 0.0, [])
    names = (str(i + 1) for i in range(len(segments)))
    return [second._laws(Mix(design.matrix({"segment": x}, False)), _DRAWS) for x in names]


def segment_draws(post: Posterior, segments: list[Segment]) -> Iterator[Posterior]:
    """For each of the segments of the fitted claims, in which those of a covariate are together."""
    claims = as_claims(post.fit._data)
    for _, group in itertools.groupby(segments, lambda segment: segment.covariate):
        own = list(group)
        alone = _by_segment_alone(post, claims, own)
        for i, segment in enumerate(own):
            mixed = post._laws(post._risks.mix(segment.claims), _DRAWS if alone else 2 * _DRAWS)
            laws = jax.tree.map(_as_one_chain, mixed, *alone[i : i + 1])
            choice = np.zeros(jax.tree.leaves(laws)[0].shape[:2], int)
            part = ModelDraws(post.parts[0].model, laws, {}, {}, SamplerDiagnostics())
            yield dataclasses.replace(post, parts=[part], _choice=choice, _is_predicted=True)


def _as_one_chain(*leaves: np.ndarray) -> np.ndarray:
    return np.concatenate([leaf.reshape(1, -1, *leaf.shape[2:]) for leaf in leaves], 1)
