"""Two margins of joint claims, beside their fitted law."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from phjax._errors import InputError
from phjax.data.observations import JointClaims
from phjax.distributions.joint import JointPH, Margin
from phjax.model.joint_check import joint_extremes
from phjax.plots.canvas import ACCENT, DATA, MODEL, axes
from phjax.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 3000
_MOST_REPEATS = 1e5  # rows are repeated by their weights, scaled down to about this total
_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)


def _subject(fit: Fit, margins: Sequence[Margin]) -> tuple[JointPH, JointClaims, list[str]]:
    law = getattr(fit, "distribution", None)
    if not isinstance(law, JointPH) or not isinstance(claims := fit._solution.claims, JointClaims):
        raise InputError("This draws a fit of a JointModel. Give one.")
    return law, claims, [claims.names[j] for j in law._indices(margins)]


def _escaped(name: str) -> str:
    """A user's name for a column, which matplotlib must not read as a formula."""
    return name.replace("$", r"\$")


def dependence(fit: Fit, margins: Sequence[Margin] = (0, 1), *, ax: "Axes | None" = None) -> "Axes":
    """Plot how often one margin is extreme when the other is, in the claims and under the law.

    Args:
        fit: A fit of a `JointModel`.
        margins: The two margins, by name or by position from 0.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    from scipy.special import betaincinv

    law, claims, _ = _subject(fit, margins)
    first, second = (claims.names[j] for j in sorted(law._indices(margins)))
    labels = (
        f"{_escaped(first)} is among the largest 1 in …",
        f"chance that {_escaped(second)} is too",
    )
    ax = axes(ax, *labels, "x")
    ax.set_ylim(0, 1)
    rarity = np.geomspace(2, 1000, 32)
    ax.plot(
        rarity, law.tail_dependence(1 - 1 / rarity, (first, second)), color=MODEL, label="model"
    )
    ax.plot(rarity, 1 / rarity, ":", color=ACCENT, label="if independent")
    tests = [t for t in joint_extremes(law, claims, _LEVELS) if t[:2] == (first, second)]
    if tests:
        levels, large, seen = np.array([(t.level, t.among, t.observed) for t in tests]).T
        ends = betaincinv(seen + 0.5, large - seen + 0.5, [[0.025], [0.975]])
        ax.vlines(1 / (1 - levels), *ends, color=DATA, lw=1, alpha=0.6)
        ax.plot(
            1 / (1 - levels), seen / large, "o", color=DATA, ms=4, label="claims, with 95% range"
        )
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.legend(frameon=False)
    return ax


def joint_claims(
    fit: Fit, margins: Sequence[Margin] = (0, 1), *, ax: "Axes | None" = None
) -> "Axes":
    """Plot two margins on log axes, over as many draws from the law. Zeros are left out.

    Args:
        fit: A fit of a `JointModel`.
        margins: The two margins, by name or by position from 0.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    law, claims, names = _subject(fit, margins)
    ax, rng = axes(ax, _escaped(names[0]), _escaped(names[1]), "xy"), np.random.default_rng(0)
    rows = np.repeat(
        np.arange(len(claims)),
        np.ceil(claims.weights / max(claims.n / _MOST_REPEATS, 1)).astype(int),
    )
    rows = rng.permutation(rows)[:_MOST_POINTS]
    rows = rows[~(claims.missing[names[0]] | claims.missing[names[1]])[rows]]
    drawn = np.asarray(law.sample(jax.random.key(0), _MOST_POINTS))
    drawn = drawn[: rows.size, law._indices(margins)]
    real = np.column_stack([claims.margins[name].losses[rows] for name in names])
    exact = np.all([claims.margins[name].exact[rows] for name in names], 0)
    sets = {
        "drawn from the model": (drawn, MODEL),
        "claims": (real[exact], DATA),
        "censored": (real[~exact], ACCENT),
    }
    for label, (points, colour) in sets.items():
        if (points := points[(points > 0).all(1)]).size:
            ax.plot(
                *points.T,
                ".",
                color=colour,
                ms=3,
                alpha=0.35 if colour == MODEL else 0.6,
                label=label,
            )
    ax.legend(frameon=False, markerscale=3)
    return ax
