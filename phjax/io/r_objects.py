"""Joint laws, discrete laws and arrivals, to and from the objects of R's matrixdist and mapfit."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.distributions import checks
from phjax.distributions.arrivals import MarkovArrivals
from phjax.distributions.discrete import DiscretePH
from phjax.distributions.iph import IPH
from phjax.distributions.joint import JointPH
from phjax.distributions.law import Law
from phjax.distributions.one_chain import RewardPH, feed_forward
from phjax.io.r_layouts import close_rows, from_matrixdist, to_matrixdist
from phjax.results.fit import Fit

Layout = Mapping[str, Any]
_PRINTED_ERROR = 1e-6  # by which a row of chances may pass 1, when R has rounded them to 7 digits


def to_r(law: Law | Fit) -> dict[str, Any]:
    """Convert a joint law, a discrete law or arrivals to the arguments of an R constructor.

    Matrices are lists of rows. matrixdist's discrete law counts from 1, so it is the law of N + 1.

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
        layout = {
            "class": "MPHstar",
            "alpha": given.chain.alpha,
            "S": given.chain.T,
            "R": given.rewards,
        }
    elif isinstance(given, MarkovArrivals):
        layout = {"class": "map", "alpha": given.steady_state, "D0": given.D0, "D1": given.D1}
    else:
        raise InputError(
            f"R has no object for a {type(given).__name__}. For one loss, use to_matrixdist."
        )
    return {name: np.asarray(value).tolist() for name, value in layout.items()}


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

    Args:
        layout: "class" and the constructor's arguments. matrixdist's "dph" has alpha and S, and is
            read as counting from 0; "mph" has alpha and a list S; "bivph" has alpha, S11, S12 and
            S22; "miph" and "biviph" add lists gfun and gfun_pars; "MPHstar" has alpha, S and R.
            mapfit's "map" has D0 and D1, and starts in its steady state whatever its alpha.
    """
    kind = layout.get("class") if isinstance(layout, Mapping) else None
    if kind not in _READERS:
        raise InputError(
            f"The layout's class is {kind!r}. Give one of {', '.join(map(str, _READERS))}."
        )
    read, names = _READERS[kind]
    if lacking := [name for name in names.split() if name not in layout]:
        raise InputError(f"The layout of a {kind} lacks {', '.join(lacking)}. Add them.")
    if np.any(checks.finite("scale", layout.get("scale", 1.0)) != 1):
        raise InputError("matrixdist's joint densities ignore the slot `scale`. Leave it out.")
    return read(*(layout[name] for name in names.split()))


def _chain(alpha: Any, S: Any, gfun: str | None = None, gfun_pars: Any = ()) -> IPH:
    if not isinstance(law := from_matrixdist(alpha, S, gfun, gfun_pars), IPH):
        raise InputError(
            "alpha sums to less than 1, which only the law of one loss may. Correct it."
        )
    return law


def _transforms(count: int, gfun: Any, gfun_pars: Any) -> list[tuple[Any, ...]]:
    if gfun is None:
        return [()] * count
    if isinstance(gfun, str) or not len(gfun) == len(gfun_pars) == count:
        raise InputError(f"gfun and gfun_pars need an entry for each of the {count} margins.")
    return list(zip(gfun, gfun_pars, strict=True))


def _shared_start(alpha: Any, S: Any, gfun: Any = None, gfun_pars: Any = None) -> JointPH:
    transforms = _transforms(len(S), gfun, gfun_pars)
    return JointPH(
        [_chain(alpha, T, *transform) for T, transform in zip(S, transforms, strict=True)]
    )


def _pair(alpha: Any, A: Any, B: Any, C: Any, gfun: Any = None, gfun_pars: Any = None) -> JointPH:
    first = _chain(alpha, A)
    clocks = [
        _chain([1.0], [[-1.0]], *transform).clock for transform in _transforms(2, gfun, gfun_pars)
    ]
    return feed_forward(first.alpha, first.T, B, close_rows(C)[0], clocks)


def _rewards(alpha: Any, S: Any, R: Any) -> RewardPH:
    chain = _chain(alpha, S)
    return RewardPH(chain.alpha, chain.T, R)


def _discrete(alpha: Any, S: Any) -> DiscretePH:
    steps = np.atleast_2d(checks.finite("S", S))
    sums = steps.sum(-1, keepdims=True)
    return DiscretePH(alpha, steps / np.where((sums > 1) & (sums < 1 + _PRINTED_ERROR), sums, 1.0))


_READERS: dict[object, tuple[Callable[..., Law], str]] = {
    "dph": (_discrete, "alpha S"),
    "mph": (_shared_start, "alpha S"),
    "miph": (_shared_start, "alpha S gfun gfun_pars"),
    "bivph": (_pair, "alpha S11 S12 S22"),
    "biviph": (_pair, "alpha S11 S12 S22 gfun gfun_pars"),
    "MPHstar": (_rewards, "alpha S R"),
    "map": (lambda D0, D1: MarkovArrivals(close_rows(D0)[0], D1), "D0 D1"),
}
