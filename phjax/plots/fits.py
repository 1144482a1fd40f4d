"""A law, a fit or a posterior against the claims."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes

from phjax import diagnostics, risk
from phjax._errors import InputError
from phjax.data.claims import Claims, ClaimsLike, as_claims
from phjax.data.empirical import survival_curve
from phjax.diagnostics.residuals import is_regression
from phjax.distributions.core.base import Distribution
from phjax.plots import canvas
from phjax.risk.sources import Source, as_law, contents


def _claims(source: object, claims: ClaimsLike | None) -> Claims | None:
    claims = contents(source).claims if claims is None else as_claims(claims)
    if claims is not None and is_regression(source):
        raise InputError(
            "In a regression each claim has its own law. Plot `predict`'s, or residuals."
        )
    return claims


def _best_law(source: Source) -> Distribution:
    return as_law(contents(source).best or source)


def _span(source: Source, claims: Claims | None, reach: float) -> np.ndarray:
    """Where to draw a curve: from the least claim to `reach` times the largest, or over the law."""
    if claims is None:
        ends = np.asarray(_best_law(source).quantile([0.005, 0.9999]))
        return np.geomspace(ends[0] if ends[0] > 0 else ends[1] / 1e4, ends[1], 128)
    positive = claims.losses[claims.losses > 0]
    return np.geomspace(positive.min(), positive.max() * reach, 128)


def survival(source: Source, claims: ClaimsLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot P(Y > y) on log axes, where a power tail is a straight line. Draws get a 95% band.

    Args:
        source: A law, fit, posterior or analysis.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    ax = canvas.axes(ax, "loss", "chance of a larger loss", "xy", amounts="x", chances="y")
    claims = _claims(source, claims)
    x = _span(source, claims, 4.0)
    if claims is not None:
        curve = survival_curve(claims)
        canvas.dots(ax, curve.amounts, curve.middles)
        ax.set_ylim(0.02 / claims.n, 1.5)
    canvas.curve(ax, source, x, lambda law: law.sf(x))
    return canvas.with_legend(ax)


def density(source: Source, claims: ClaimsLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the density on log axes, over a histogram that allows for censoring, without atoms.

    Args:
        source: A law, fit, posterior or analysis.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    ax = canvas.axes(ax, "loss", "density", "xy", amounts="x", powers="y")
    claims = _claims(source, claims)
    x = _span(source, claims, 1.0) * (1 + 1e-9)
    if claims is not None:
        amounts, after = survival_curve(claims)
        masses = -np.diff(after, prepend=1.0)
        atoms = np.asarray(_best_law(source)._atoms()[0])
        edges = np.geomspace(x[0] * (1 - 2e-9), x[-1], int(np.clip(np.sqrt(claims.n), 8, 50)))
        in_bins, _ = np.histogram(amounts, edges, weights=masses * ~np.isin(amounts, atoms))
        heights = in_bins / np.diff(edges)
        ax.stairs(heights, edges, fill=True, color=canvas.DATA, alpha=0.2, label="claims")
        ax.set_ylim(heights[heights > 0].min() / 10, heights.max() * 3)
    canvas.curve(ax, source, x, lambda law: law.pdf(x))
    return canvas.with_legend(ax)


def mean_excess(
    source: Source | ClaimsLike, claims: ClaimsLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot the mean excess E[Y − u | Y > u] against the threshold u, on log axes.

    Args:
        source: A law, fit, posterior or analysis; or `Claims` or losses, to plot them alone.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    ax = canvas.axes(ax, "threshold", "mean excess", "xy", amounts="xy")
    alone = contents(source).law is None
    claims = as_claims(cast(ClaimsLike, source)) if alone else _claims(source, claims)
    if claims is not None:
        amounts, after = survival_curve(claims)
        areas = np.cumsum((after * np.diff(amounts, append=max(claims.largest, amounts[-1])))[::-1])
        shown = (areas[::-1] > 0) & (amounts > 0)
        label = "claims" if after[-1] < 1e-12 else "claims, up to the highest limit"
        canvas.dots(ax, amounts[shown], areas[::-1][shown] / after[shown], label)
    if not alone:
        source = cast(Source, source)
        x = _span(source, claims, 1.0)[::5]
        canvas.curve(ax, source, x, lambda law: risk.mean_excess(law, x))
    return canvas.with_legend(ax)


def _diagonal(ax: Axes, x: np.ndarray, y: np.ndarray) -> Axes:
    canvas.dots(ax, x, y)
    ax.plot(x[[0, -1]], x[[0, -1]], color=canvas.MODEL, label="perfect fit")
    return canvas.with_legend(ax)


def qq(source: Source, claims: ClaimsLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot the claims against the law's quantiles, on log axes.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    model, seen = diagnostics.qq(source, claims)
    ax = canvas.axes(ax, "model's quantile", "claim", "xy", amounts="xy")
    shown = (model > 0) & (seen > 0)
    return _diagonal(ax, model[shown], seen[shown])


def residuals(source: Source, claims: ClaimsLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Plot quantile residuals against the normal law's quantiles. It serves regressions too.

    Args:
        source: A law or a fit; or a posterior or analysis, for its best single fit.
        claims: `Claims` or losses to compare it with; by default those that were fitted.
        ax: The matplotlib axes to draw on; by default new ones.
    """
    from scipy.special import ndtri

    in_order = np.sort(diagnostics.residuals(source, claims))
    normal = ndtri((np.arange(in_order.size) + 0.5) / in_order.size)
    return _diagonal(canvas.axes(ax, "normal quantile", "residual"), normal, in_order)
