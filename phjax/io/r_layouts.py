"""Parameters to and from the layouts of R's matrixdist and actuar."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax._numerics.chain import Chain
from phjax.distributions import checks, families
from phjax.distributions.base import Distribution
from phjax.distributions.clocks import IdentityClock, ParetoClock, RestartedClock
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import WithAtoms
from phjax.distributions.transformed import Shifted
from phjax.risk.sources import Source, as_law

# Each of matrixdist's `gfun`, with the order of its `gfun_pars`.
_GFUN: dict[str | None, tuple[Any, tuple[str, ...]]] = {
    None: (families.PhaseType, ()),
    "pareto": (families.MatrixPareto, ("scale",)),
    "weibull": (families.MatrixWeibull, ("shape",)),
    "lognormal": (families.MatrixLognormal, ("shape",)),
    "loglogistic": (families.MatrixLoglogistic, ("scale", "shape")),
    "gompertz": (families.MatrixGompertz, ("rate",)),
    "gev": (families.MatrixGEV, ("loc", "scale", "shape")),
}


def to_matrixdist(d: Source) -> dict[str, Any]:
    """The arguments of `iph(ph(alpha, S), gfun, gfun_pars)`, as lists. S is a list of rows.

    A plain phase-type law has `gfun` None. matrixdist has no LogPH: it is matrix-Pareto, of the
    same scale, for Y − scale.

    Nor has it truncation. A matrix-Pareto or phase-type law that is conditioned on reaching an
    amount gives the layout of its excess, with a warning, and with that amount as `shift`. Any
    atoms are then listed in `atoms`.
    """
    law = as_law(d)
    smooth = law.law if isinstance(law, WithAtoms) else law
    if isinstance(smooth, IPH) and isinstance(smooth.clock, RestartedClock):
        return _of_excess(law, smooth.chain, smooth.clock)
    gfun = next((name for name, (kind, _) in _GFUN.items() if type(law) is kind), "")
    if gfun == "" or not isinstance(law, IPH) or (gfun == "lognormal" and law.scale != 1):
        raise InputError(
            f"matrixdist has no layout for this {type(law).__name__}. It takes the matrix families "
            "but LogPH, with no atoms or truncation, and matrix-lognormal only at scale 1."
        )
    T = np.asarray(law.T)
    if isinstance(law, families.MatrixWeibull):
        T = T / float(law.scale) ** float(law.shape)
    parameters = [float(getattr(law, name)) for name in _GFUN[gfun][1]]
    return {
        "alpha": np.asarray(law.alpha).tolist(),
        "S": T.tolist(),
        "gfun": gfun,
        "gfun_pars": parameters,
    }


def _of_excess(law: Distribution, chain: Chain, clock: RestartedClock) -> dict[str, Any]:
    inner, start = clock.clock, float(clock.start)
    if not isinstance(inner, IdentityClock | ParetoClock):
        raise InputError(
            f"This law is conditioned on reaching {start:g}, which matrixdist cannot hold for its "
            "family. Use the pareto family, or fit the excesses over that amount."
        )
    inner = ParetoClock(inner.scale + start) if isinstance(inner, ParetoClock) else inner
    layout = to_matrixdist(families.law_of(chain, inner)) | {"shift": start}
    if isinstance(law, WithAtoms):
        layout["atoms"] = {"points": law.points.tolist(), "masses": law.masses.tolist()}
    apart = ", apart from its atoms" if "atoms" in layout else ""
    warnings.warn(f"The layout is that of a loss less {start:g}{apart}.", stacklevel=3)
    return layout


def from_matrixdist(
    alpha: ArrayLike,
    S: ArrayLike,
    gfun: str | None = None,
    gfun_pars: ArrayLike = (),
    *,
    shift: float = 0.0,
    atoms: Mapping[str, ArrayLike] | None = None,
) -> Distribution:
    """The law of matrixdist's `ph` or `iph` with these parameters, and `to_matrixdist`'s extras."""
    if gfun not in _GFUN:
        raise InputError(f"gfun = {gfun!r} is not known. Give one of {', '.join(map(str, _GFUN))}.")
    kind, names = _GFUN[gfun]
    values = np.ravel(checks.finite("gfun_pars", gfun_pars))
    if values.size != len(names):
        raise InputError(f"gfun_pars has {values.size} values. For {gfun}, give {list(names)}.")
    law = kind(alpha, S, **dict(zip(names, values, strict=True)))
    law = Shifted(law, shift) if shift else law
    return WithAtoms(law, atoms["points"], atoms["masses"]) if atoms else law


def to_actuar(d: Source) -> dict[str, Any]:
    """The `prob` and `rates` of actuar's `dphtype` and `ruin`, as lists."""
    layout = to_matrixdist(d)
    if layout["gfun"] is not None or "shift" in layout:
        raise InputError("actuar takes plain phase-type laws from 0 only. Fit Model('ph') for it.")
    return {"prob": layout["alpha"], "rates": layout["S"]}


def from_actuar(prob: ArrayLike, rates: ArrayLike) -> Distribution:
    """actuar's phase-type law. What `prob` lacks of 1 is an atom at 0."""
    prob = np.asarray(checks.finite("prob", prob))
    if 0 < prob.sum() < 1 - 1e-6:
        return WithAtoms(families.PhaseType(prob / prob.sum(), rates), 0.0, 1 - prob.sum())
    return families.PhaseType(prob, rates)
