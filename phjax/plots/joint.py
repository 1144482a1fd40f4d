"""Two margins of joint claims, beside their fitted law."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes

from phjax._errors import InputError
from phjax.data.joint import JointClaims
from phjax.distributions.joint.shared_start import JointPH, Margin
from phjax.models.joint.extremes import joint_extremes
from phjax.plots.canvas import ACCENT, DATA, MODEL, axes, escaped, with_legend
from phjax.results.fit import Fit

_MOST_POINTS = 3000
_MOST_REPEATS = 1e5  # rows are repeated by their weights, scaled down to about this total
_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.999)


def _subject(fit: Fit, margins: Sequence[Margin]) -> tuple[JointPH, JointClaims, list[str]]:
    law = getattr(fit, "distribution", None)
    if not isinstance(law, JointPH) or not isinstance(claims := fit._solution.claims, JointClaims):
        raise InputError("This draws a fit of a JointModel. Give one.")
    return law, claims, [claims.names[j] for j in law._indices(margins)]


def dependence(fit: Fit, margins: Sequence[Margin] = (0, 1), *, ax: Axes | None = None) -> Axes:
    """Plot how often one margin is extreme when the other is, in the claims and under the law.

    Args:
        fit: A fit of a `JointModel`.
        margins: The two margins, by name or by position from 0.
        ax: The axes to draw on; by default new ones.
    """
    from scipy.special import betaincinv

    law, claims, _ = _subject(fit, margins)
    first, second = (claims.names[j] for j in sorted(law._indices(margins)))
    label = f"{escaped(first)} is among the largest 1 in …"
    ax = axes(ax, label, f"chance that {escaped(second)} is too", "x")
    ax.set_ylim(0, 1)
    rarity = np.geomspace(2, 1000, 32)
    chances = law.tail_dependence(1 - 1 / rarity, (first, second))
    ax.plot(rarity, chances, color=MODEL, label="model")
    ax.plot(rarity, 1 / rarity, ":", color=ACCENT, label="if independent")
    tests = [t for t in joint_extremes(law, claims, _LEVELS) if t[:2] == (first, second)]
    if tests:
        levels, large, seen = np.array([(t.level, t.among, t.observed) for t in tests]).T
        ends = betaincinv(seen + 0.5, large - seen + 0.5, [[0.025], [0.975]])
        rarity = 1 / (1 - levels)
        ax.vlines(rarity, *ends, color=DATA, lw=1, alpha=0.6)
        ax.plot(rarity, seen / large, "o", color=DATA, ms=4, label="claims, with 95% range")
    return with_legend(ax)


def joint_claims(fit: Fit, margins: Sequence[Margin] = (0, 1), *, ax: Axes | None = None) -> Axes:
    """Plot two margins on log axes, over as many draws from the law. Zeros are left out.

    Args:
        fit: A fit of a `JointModel`.
        margins: The two margins, by name or by position from 0.
        ax: The axes to draw on; by default new ones.
    """
    law, claims, names = _subject(fit, margins)
    ax = axes(ax, escaped(names[0]), escaped(names[1]), "xy", amounts="xy")
    rng = np.random.default_rng(0)
    repeats = np.ceil(claims.weights / max(claims.n / _MOST_REPEATS, 1)).astype(int)
    rows = rng.permutation(np.repeat(np.arange(len(claims)), repeats))[:_MOST_POINTS]
    rows = rows[~(claims.missing[names[0]] | claims.missing[names[1]])[rows]]
    drawn = np.asarray(law.sample(jax.random.key(0), _MOST_POINTS))
    drawn = drawn[: rows.size, law._indices(margins)]
    real = np.column_stack([claims.margins[name].losses[rows] for name in names])
    exact = np.all([claims.margins[name].exact[rows] for name in names], 0)
    sets = {
        "drawn from the model": (drawn, MODEL, 0.35),
        "claims": (real[exact], DATA, 0.6),
        "censored": (real[~exact], ACCENT, 0.6),
    }
    for label, (points, colour, opacity) in sets.items():
        if (points := points[(points > 0).all(1)]).size:
            ax.plot(*points.T, ".", color=colour, ms=3, alpha=opacity, label=label)
    ax.legend(frameon=False, markerscale=3)
    return ax
