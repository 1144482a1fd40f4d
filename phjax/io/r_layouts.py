"""Parameters to and from the layouts of R's matrixdist and actuar."""

from typing import Any

import numpy as np

from phjax._errors import InputError
from phjax.distributions import checks, families
from phjax.distributions.iph import IPH
from phjax.distributions.mixture import WithAtoms
from phjax.risk.sources import as_law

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


def to_matrixdist(d: Any) -> dict[str, Any]:
    """The arguments of `iph(ph(alpha, S), gfun, gfun_pars)`, as lists. S is a list of rows.

    A plain phase-type law has `gfun` None. matrixdist has no LogPH: it is matrix-Pareto, of the
    same scale, for Y − scale.
    """
    law = as_law(d)
    gfun = next((name for name, (kind, _) in _GFUN.items() if type(law) is kind), "")
    if gfun == "" or not isinstance(law, IPH) or (gfun == "lognormal" and law.clock.scale != 1):  # pyright: ignore[reportAttributeAccessIssue]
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


def from_matrixdist(alpha: Any, S: Any, gfun: str | None = None, gfun_pars: Any = ()) -> IPH:
    """The law of matrixdist's `ph` or `iph` with these parameters."""
    if gfun not in _GFUN:
        raise InputError(f"gfun = {gfun!r} is not known. Give one of {', '.join(map(str, _GFUN))}.")
    kind, names = _GFUN[gfun]
    values = np.ravel(checks.finite("gfun_pars", gfun_pars))
    if values.size != len(names):
        raise InputError(f"gfun_pars has {values.size} values. For {gfun}, give {list(names)}.")
    return kind(alpha, S, **dict(zip(names, values, strict=True)))


def to_actuar(d: Any) -> dict[str, Any]:
    """The `prob` and `rates` of actuar's `dphtype` and `ruin`, as lists."""
    layout = to_matrixdist(d)
    if layout["gfun"] is not None:
        raise InputError("actuar takes plain phase-type laws only. Fit Model('ph') for it.")
    return {"prob": layout["alpha"], "rates": layout["S"]}


def from_actuar(prob: Any, rates: Any) -> Any:
    """actuar's phase-type law. What `prob` lacks of 1 is an atom at 0."""
    prob = np.asarray(checks.finite("prob", prob))
    if 0 < prob.sum() < 1 - 1e-6:
        return WithAtoms(families.PhaseType(prob / prob.sum(), rates), 0.0, 1 - prob.sum())
    return families.PhaseType(prob, rates)
