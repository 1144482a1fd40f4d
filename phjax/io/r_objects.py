"""Joint laws, discrete laws and arrivals, to and from the objects of R's matrixdist and mapfit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.core import checks
from phjax.distributions.core.law import Law
from phjax.distributions.counts.arrivals import MarkovArrivals
from phjax.distributions.counts.discrete import DiscretePH
from phjax.distributions.joint.one_chain import RewardPH, feed_forward
from phjax.distributions.joint.shared_start import JointPH
from phjax.distributions.matrix.iph import IPH
from phjax.io.r_layouts import close_rows, from_matrixdist, to_matrixdist, unboxed, with_axes
from phjax.results.fit import Fit

Layout = Mapping[str, Any]
Names = Sequence[str | None]  # one for each margin
Arrays = Sequence[ArrayLike]
_PRINTED_ERROR = 1e-6  # by which a row of chances may pass 1, when R has rounded them to 7 digits
_NO_CHANCE = 1e-15  # rounding, where a chance should be 0


def to_r(law: Law | Fit) -> dict[str, Any]:
    """Convert a joint law, a discrete law or arrivals to the arguments of an R constructor.

    Matrices are lists of rows. matrixdist's discrete law counts from 1, so it is the law of N + 1.
    Its MPH* needs rewards that sum to 1 in each phase, so that law gets another chain.

    Args:
        law: A `JointPH` with no shared scale or zeros, a `RewardPH`, a `DiscretePH`, or
            `MarkovArrivals`; or a fit of one. For the law of one loss, use `to_matrixdist`.

    Returns:
        A dictionary with the R class under "class", and its constructor's arguments by name.
    """
    given = law.distribution if isinstance(law, Fit) else law
    if isinstance(given, JointPH):
        return _of_joint(given)
    if isinstance(given, DiscretePH):
        layout = {"class": "dph", "alpha": given.alpha, "S": given.P}
    elif isinstance(given, RewardPH):
        layout = {"class": "MPHstar", **_with_unit_rewards(given)}
    elif isinstance(given, MarkovArrivals):
        layout = {"class": "map", "alpha": given.steady_state, "D0": given.D0, "D1": given.D1}
    else:
        raise InputError(
            f"R has no object for a {type(given).__name__}. For one loss, use to_matrixdist."
        )
    return {name: np.asarray(value).tolist() for name, value in layout.items()}


def _with_unit_rewards(law: RewardPH) -> dict[str, object]:
    """The same law, on a chain whose time is the total reward. Phases that earn nothing go."""
    total = law.total()
    rewards = np.asarray(law.rewards)
    if isinstance(total, WithAtoms):
        if total.masses.sum() > _NO_CHANCE:
            raise InputError(
                "matrixdist's MPH* cannot be 0 in every margin at once, as this law can. Give the "
                "phases that earn nothing a reward, or use phjax.save."
            )
        total = total.law
    assert isinstance(total, IPH)
    shares = [_summing_to_one(row / row.sum()) for row in rewards if row.any()]
    return {"alpha": total.alpha, "S": total.T, "R": shares}


def _summing_to_one(shares: np.ndarray) -> np.ndarray:
    """Shares whose sum is 1 to the last bit, in R's long floats too."""
    if shares.sum() == math.fsum(shares) == 1:
        return shares
    on_grid = np.round(shares * 2.0**53) / 2.0**53  # sums of these are exact, up to 1
    on_grid[shares.argmax()] = 1 - np.delete(on_grid, shares.argmax()).sum()
    return on_grid


def _of_joint(law: JointPH) -> dict[str, Any]:
    if law.shape is not None or any(zeros is not None for zeros in law.zeros):
        raise InputError(
            "matrixdist has no shared scale, and no margin that may be 0. Use phjax.save."
        )
    margins = [to_matrixdist(law.marginal(j)) for j in range(len(law.chains))]
    if any(
        margin.keys() & {"shift", "scale"} or margin["gfun"] == "loglogistic" for margin in margins
    ):
        raise InputError(
            "matrixdist's joint laws have no truncation, no loglogistic margin and no lognormal "
            "one with a scale. Fit the pareto or weibull family from the ground up."
        )
    layout = {
        "class": "mph",
        "alpha": margins[0]["alpha"],
        "S": [margin["S"] for margin in margins],
    }
    if not any(margin["gfun"] for margin in margins):
        return layout
    # Among transformed margins, a plain one is Weibull of shape 1.
    names, values = zip(
        *((x["gfun"] or "weibull", x["gfun_pars"] or [1.0]) for x in margins), strict=True
    )
    return layout | {"class": "miph", "gfun": list(names), "gfun_pars": list(values)}


def from_r(layout: Layout) -> Law:
    """The law of an R object, from parameters in full or as R prints them.

    A single number or name may be alone in a list, as R's jsonlite writes it.

    Args:
        layout: "class" and the constructor's arguments. matrixdist's "dph" has alpha and S, and is
            read as counting from 0; "mph" has alpha and a list S; "bivph" has alpha, S11, S12 and
            S22; "miph" and "biviph" add lists gfun and gfun_pars; "MPHstar" has alpha, S and R.
            mapfit's "map" has D0 and D1, and starts in its steady state whatever its alpha.
    """
    kind = unboxed(layout.get("class")) if isinstance(layout, Mapping) else None
    if not isinstance(kind, str) or kind not in _READERS:
        raise InputError(
            f"The layout's class is {kind!r}. Give one of {', '.join(map(str, _READERS))}."
        )
    read, names = _READERS[kind]
    if lacking := [name for name in names.split() if name not in layout]:
        raise InputError(f"The layout of a {kind} lacks {', '.join(lacking)}. Add them.")
    if np.any(checks.finite("scale", layout.get("scale", 1.0)) != 1):
        raise InputError("matrixdist's joint densities ignore the slot `scale`. Leave it out.")
    return read(*(layout[name] for name in names.split()))


def _chain(
    alpha: ArrayLike, S: ArrayLike, gfun: str | None = None, gfun_pars: ArrayLike = ()
) -> IPH:
    if not isinstance(law := from_matrixdist(alpha, S, gfun, gfun_pars), IPH):
        raise InputError(
            "alpha sums to less than 1, which only the law of one loss may. Correct it."
        )
    return law


def _listed(value: object) -> list[object]:
    """The entries of a list; of anything else, none."""
    is_list = isinstance(value, Sequence) and not isinstance(value, str)
    return list(value) if is_list or getattr(value, "ndim", 0) else []  # pyright: ignore[reportArgumentType]


def _transforms(count: int, gfun: Names, gfun_pars: Arrays) -> list[tuple[str | None, ArrayLike]]:
    if unboxed(gfun) is None:
        return [(None, ())] * count
    if not len(_listed(gfun)) == len(_listed(gfun_pars)) == count:
        raise InputError(f"gfun and gfun_pars need an entry for each of the {count} margins.")
    return list(zip(gfun, gfun_pars, strict=True))


def _shared_start(alpha: ArrayLike, S: Arrays, gfun: Names = (), gfun_pars: Arrays = ()) -> JointPH:
    if not _listed(S):
        raise InputError(f"S = {S!r} is not allowed. Give a list with a matrix for each margin.")
    transforms = _transforms(len(S), gfun, gfun_pars)
    return JointPH(
        [_chain(alpha, T, *transform) for T, transform in zip(S, transforms, strict=True)]
    )


def _pair(
    alpha: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    gfun: Names = (),
    gfun_pars: Arrays = (),
) -> JointPH:
    first = _chain(alpha, A)
    clocks = [
        _chain([1.0], [[-1.0]], *transform).clock for transform in _transforms(2, gfun, gfun_pars)
    ]
    return feed_forward(first.alpha, first.T, with_axes("S12", B, 2), close_rows(C)[0], clocks)


def _rewards(alpha: ArrayLike, S: ArrayLike, R: ArrayLike) -> RewardPH:
    chain = _chain(alpha, S)
    return RewardPH(chain.alpha, chain.T, np.atleast_2d(checks.finite("R", R)))


def _discrete(alpha: ArrayLike, S: ArrayLike) -> DiscretePH:
    steps = np.atleast_2d(with_axes("S", S, 2))
    sums = steps.sum(-1, keepdims=True)
    steps = steps / np.where((sums > 1) & (sums < 1 + _PRINTED_ERROR), sums, 1.0)
    return DiscretePH(with_axes("alpha", alpha, 1), steps)


_READERS: dict[object, tuple[Callable[..., Law], str]] = {
    "dph": (_discrete, "alpha S"),
    "mph": (_shared_start, "alpha S"),
    "miph": (_shared_start, "alpha S gfun gfun_pars"),
    "bivph": (_pair, "alpha S11 S12 S22"),
    "biviph": (_pair, "alpha S11 S12 S22 gfun gfun_pars"),
    "MPHstar": (_rewards, "alpha S R"),
    "map": (lambda D0, D1: MarkovArrivals(close_rows(D0)[0], with_axes("D1", D1, 2)), "D0 D1"),
}
