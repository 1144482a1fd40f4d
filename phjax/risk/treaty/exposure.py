"""Exposure rating: a price from a profile of risks and a curve, where there is no experience."""

from collections.abc import Sequence
from typing import ClassVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from phjax._errors import InputError
from phjax.distributions.combinators.mixture import mass_or
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution, Tails
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.compiled import on_host
from phjax.distributions.core.ranges import assemble
from phjax.numerics.logspace import log_mix
from phjax.risk.frequency.counts import DrawnCounts
from phjax.risk.layer import Layer
from phjax.risk.measures import Measured, increased_limit_factor, limited_expected_value
from phjax.risk.sources import Derived, Source, contents, in_rows, is_posterior
from phjax.risk.treaty.pricing import Basis, Price, Tower, priced

_Bands = tuple[Array, Array, Array]  # the expected losses, scales and caps
MAX_BANDS = 200
_MOST_ABOVE_ONE = 0.5  # a law with more probability above 1 is refused as one of damage ratios


def exposure_curve(
    d: Source, share: Numbers, sum_insured: Numbers = 1.0, *, full_output: bool = False
) -> Measured:
    """The part of the expected loss that lies below a share of the sum insured.

    Args:
        d: A law, fit, posterior or analysis: of the damage ratio, or of losses, which are then
            capped at the sum insured.
        share: A share of the sum insured, from 0 to 1.
        sum_insured: In the claims' unit; 1 for a damage ratio.
        full_output: Return an `Estimate`, with an interval for draws.

    Returns:
        A share of the expected loss, from 0 to 1. A posterior gives draws.
    """
    share = checks.checked("share", share, lambda x: (x >= 0) & (x <= 1), "a share from 0 to 1")
    whole = checks.positive("sum_insured", sum_insured)
    return increased_limit_factor(
        d, on_host("multiply", share, whole), whole, full_output=full_output
    )


class _Profile(Distribution):
    """With probability weights[i], a claim is scales[i]·min(Y, caps[i])."""

    law: Distribution
    weights: Array
    scales: Array
    caps: Array
    _ranks: ClassVar = {"weights": 1, "scales": 1, "caps": 1}

    def support(self) -> tuple[Array, Array]:
        lower, upper = (self.scales * jnp.minimum(end, self.caps) for end in self.law.support())
        return lower.min(), upper.max()

    def _atoms(self) -> tuple[Array, Array]:
        points, masses = self.law._atoms()
        capped = jnp.exp(self.law._log_tails(self.caps)[1])
        masses = jnp.column_stack([masses * (points <= self.caps[:, None]), capped])
        points = jnp.column_stack([jnp.minimum(points, self.caps[:, None]), self.caps])
        return (self.scales[:, None] * points).ravel(), (self.weights[:, None] * masses).ravel()

    def _tail_index(self) -> Array:
        return jnp.array(jnp.inf)

    def _log_prob(self, y: Array) -> Array:
        x = y[..., None] / self.scales
        each = jnp.where(x < self.caps, self.law._log_prob(x) - jnp.log(self.scales), -jnp.inf)
        return mass_or(self, y, log_mix(self.weights, each))

    def _log_tails(self, y: Array) -> Tails:
        is_past = y[..., None] >= self.scales * self.caps
        below, above = self.law._log_tails(y[..., None] / self.scales)
        tails = jnp.where(is_past, 0.0, below), jnp.where(is_past, -jnp.inf, above)
        return log_mix(self.weights, tails[0]), log_mix(self.weights, tails[1])

    def _partial_moment(self, k: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Array:
        def of_band(scale: Array, cap: Array) -> Array:
            inside = self.law._partial_moment(k, lower / scale, jnp.minimum(upper / scale, cap))
            has_cap = (scale * cap > lower) & (scale * cap <= upper)
            return scale**k * (inside + has_cap * cap**k * jnp.exp(self.law._log_tails(cap)[1]))

        return self.weights @ jax.vmap(of_band)(self.scales, self.caps)


def _rates(law: Distribution, losses: Array, scales: Array, caps: Array) -> Array:
    """Each band's mean number of claims in a year."""
    return losses / (scales * limited_expected_value(law, caps))


def _profile(law: Distribution, bands: _Bands) -> _Profile:
    rates = _rates(law, *bands)
    _, scales, caps = map(jnp.asarray, bands)
    return assemble(_Profile, law=law, weights=rates / rates.sum(), scales=scales, caps=caps)


@overload
def exposure_price(
    curve: Source,
    expected_losses: Numbers,
    layer: Layer,
    *,
    limits: Numbers | None = None,
    sums_insured: Numbers | None = None,
    draws: int | None = 500,
) -> Price: ...
@overload
def exposure_price(
    curve: Source,
    expected_losses: Numbers,
    layer: Sequence[Layer],
    *,
    limits: Numbers | None = None,
    sums_insured: Numbers | None = None,
    draws: int | None = 500,
) -> Tower: ...
def exposure_price(
    curve: Source,
    expected_losses: Numbers,
    layer: Layer | Sequence[Layer],
    *,
    limits: Numbers | None = None,
    sums_insured: Numbers | None = None,
    draws: int | None = 500,
) -> Price | Tower:
    """Price a layer or tower from a profile of risks in bands, with Poisson counts of claims.

    Args:
        curve: A law, fit, posterior or analysis. With `limits` it describes a ground-up loss; with
            `sums_insured`, the damage ratio, as `distributions.MBBEFD` does.
        expected_losses: Each band's expected loss in a year: its premium times the loss ratio.
        layer: A `Layer`, or a list of them.
        limits: Each band's policy limit. Give this or `sums_insured`.
        sums_insured: Each band's sum insured.
        draws: Use only about so many of a posterior's draws.

    Returns:
        A `Price` for one layer, or a `Tower` for a list.
    """
    if (limits is None) == (sums_insured is None):
        raise InputError("Give either limits, for a law of losses, or sums_insured, for ratios.")
    name, given = ("limits", limits) if sums_insured is None else ("sums_insured", sums_insured)
    sizes = jnp.atleast_1d(checks.positive(name, given))
    need = "each band's premium times its loss ratio"
    losses = checks.checked(
        "expected_losses",
        expected_losses,
        lambda x: np.isfinite(x) & (x >= 0) & (x.sum() > 0),
        need,
    )
    if (losses := jnp.atleast_1d(losses)).shape != (sizes.size,) or sizes.size > MAX_BANDS:
        raise InputError(
            f"There are {losses.size} expected losses for {sizes.size} {name}. Give one of each "
            f"for every band, up to {MAX_BANDS}."
        )
    held = contents(curve)
    ones = jnp.ones_like(sizes)
    if held.start:
        raise InputError(
            f"This law is of losses above {held.start:g}, but a band's expected loss holds the "
            "smaller ones too. Fit ground-up claims. Or give the fit's distribution, with only "
            "the expected losses of claims above that amount."
        )
    if sums_insured is not None and held.law is not None:
        above_one = held.law.sf(1.0 + 1e-9)
        if not checks.is_traced(above_one) and above_one > _MOST_ABOVE_ONE:
            raise InputError("This is no law of damage ratios: most are above 1. Give limits.")
    bands = (losses, ones, sizes) if sums_insured is None else (losses, sizes, ones)
    counts = DrawnCounts(in_rows(curve, _rates, *bands, draws=draws).sum(1), 0.0)
    profiles = Derived(curve, _profile, bands, draws_only=is_posterior(curve))
    return priced(Basis(profiles, counts, draws, 0), layer)
