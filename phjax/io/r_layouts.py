"""Parameters to and from the layouts of R's matrixdist and actuar."""

import warnings
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from phjax._errors import InputError
from phjax.distributions.clocks import IdentityClock, ParetoClock, RestartedClock
from phjax.distributions.combinators.mixture import WithAtoms
from phjax.distributions.combinators.transformed import Scaled, Shifted
from phjax.distributions.core import checks
from phjax.distributions.core.base import Distribution
from phjax.distributions.matrix import families
from phjax.distributions.matrix.iph import IPH
from phjax.numerics.chain import Chain
from phjax.risk.sources import Source, as_law

# Each of matrixdist's `gfun`, with the order of its `gfun_pars`.
_GFUN: dict[str | None, tuple[Callable[..., IPH], tuple[str, ...]]] = {
    None: (families.PhaseType, ()),
    "identity": (families.PhaseType, ()),
    "pareto": (families.MatrixPareto, ("scale",)),
    "weibull": (families.MatrixWeibull, ("shape",)),
    "lognormal": (families.MatrixLognormal, ("shape",)),
    "loglogistic": (families.MatrixLoglogistic, ("scale", "shape")),
    "gompertz": (families.MatrixGompertz, ("rate",)),
    "gev": (families.MatrixGEV, ("loc", "scale", "shape")),
}
_DIGITS = 7  # R prints at least so many significant digits of every entry
_TYPED_DIGITS = 4  # an entry with no more than these was chosen, not rounded
_LEAST_ATOM = 1e-6  # rounding to 7 digits moves the sum of alpha by up to half of this


def to_matrixdist(d: Source) -> dict[str, Any]:
    """The arguments of matrixdist's `iph(ph(alpha, S), gfun, gfun_pars)`, as lists.

    matrixdist has no LogPH: it is matrix-Pareto, of the same scale, for Y − scale.

    Nor has it truncation. A matrix-Pareto or phase-type law that is conditioned on reaching an
    amount gives the layout of its excess, with a warning, and with that amount as `shift`. Any
    atoms are then listed in `atoms`.

    Args:
        d: A law of one of the matrix families, or a fit of one. It may be `Scaled`, and it may
            have an atom at 0 unless it is matrix-GEV.

    Returns:
        `alpha`, which lacks the mass of any atom at 0; `S`, as a list of rows; `gfun`, which is
        None for a plain phase-type law; and `gfun_pars`. A law with a transform also has `scale`,
        for that argument of `iph`, if it is `Scaled` or is matrix-lognormal with scale ≠ 1.
    """
    law = as_law(d)
    if isinstance(law, Scaled):
        return _times(to_matrixdist(law.law), float(law.factor))
    smooth = law.law if isinstance(law, WithAtoms) else law
    if isinstance(smooth, IPH) and isinstance(smooth.clock, RestartedClock):
        return _of_excess(law, smooth.chain, smooth.clock)
    gfun = next((name for name, (kind, _) in _GFUN.items() if type(smooth) is kind), "")
    if gfun == "" or not isinstance(smooth, IPH):
        raise InputError(
            f"matrixdist has no layout for this {type(smooth).__name__}. It takes the matrix "
            "families but LogPH."
        )
    alpha = np.asarray(smooth.alpha)
    T = np.asarray(smooth.T)
    if isinstance(law, WithAtoms):
        if gfun == "gev" or np.any(law.points):
            raise InputError(
                "matrixdist has no layout for these atoms. It holds one at 0, and none for "
                "matrix-GEV. Convert the law's `.law`, which leaves them out."
            )
        alpha = alpha * (1 - np.asarray(law.masses).sum(-1, keepdims=True))
    if gfun == "weibull":
        T = T / float(smooth.scale) ** float(smooth.shape)
    layout = {
        "alpha": alpha.tolist(),
        "S": T.tolist(),
        "gfun": gfun,
        "gfun_pars": [float(getattr(smooth, name)) for name in _GFUN[gfun][1]],
    }
    if gfun == "lognormal" and smooth.scale != 1:
        layout["scale"] = float(smooth.scale)
    return layout


def _times(layout: dict[str, Any], factor: float) -> dict[str, Any]:
    """The layout of factor·Y, from that of Y."""
    if "shift" in layout:
        raise InputError(
            "matrixdist has no layout for a law that is both truncated and Scaled. Convert the "
            "law's `.law`, which is in the unit of the claims."
        )
    if layout["gfun"] is None:  # a `ph` has no scale slot
        return layout | {"S": (np.array(layout["S"]) / factor).tolist()}
    return layout | {"scale": factor * layout.get("scale", 1.0)}


def _of_excess(law: Distribution, chain: Chain, clock: RestartedClock) -> dict[str, Any]:
    inner = clock.clock
    start = float(clock.start)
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


def unboxed(value: object) -> object:
    """A single value out of the lists in which jsonlite puts it. Its `{}` is R's NULL."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    while isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    return None if isinstance(value, Mapping | list | tuple) and not value else value


def with_axes(name: str, value: ArrayLike, axes: int) -> Array:
    """A vector or matrix. R does not tell one that has a single entry from a number."""
    array = checks.finite(name, value)
    return array.reshape((1,) * axes) if array.size == 1 else array


def _one_number(name: str, array: Array) -> float:
    if array.size != 1:
        raise InputError(f"{name} has {array.size} values. Give one number.")
    return array.item()


def from_matrixdist(
    alpha: ArrayLike,
    S: ArrayLike,
    gfun: str | None = None,
    gfun_pars: ArrayLike = (),
    *,
    scale: float = 1.0,
    shift: float = 0.0,
    atoms: Mapping[str, ArrayLike] | None = None,
) -> Distribution:
    """The law of matrixdist's `ph` or `iph` with these parameters, in full or as R prints them.

    A single number or name may be alone in a list, as R's jsonlite writes it.

    Args:
        alpha: The probability of starting in each phase, `x@pars$alpha`. What it lacks of 1 is an
            atom at 0, unless that is under 1e-6 and so may be rounding.
        S: The sub-intensity matrix, `x@pars$S`, as a list of rows. A row that sums to 0 but for
            the rounding of its entries to 7 digits has no exit.
        gfun: The name of the transform, `x@gfun$name`. None or "identity" is a plain phase-type
            law.
        gfun_pars: The transform's parameters in R's order, `x@gfun$pars`.
        scale: The slot `x@scale`, which multiplies the loss whatever the transform. R does not
            print it.
        shift: An amount added to the loss after that, as `to_matrixdist` gives for a truncated law.
        atoms: The `points` and `masses` of further atoms, as `to_matrixdist` gives with `shift`.
    """
    name = unboxed(gfun)
    if not isinstance(name, str | None) or name not in _GFUN:
        raise InputError(f"gfun = {gfun!r} is not known. Give one of {', '.join(map(str, _GFUN))}.")
    gfun = name
    alpha = with_axes("alpha", alpha, 1)
    kind, names = _GFUN[gfun]
    values = np.ravel(checks.finite("gfun_pars", () if unboxed(gfun_pars) is None else gfun_pars))
    if values.size != len(names):
        raise InputError(f"gfun_pars has {values.size} values. For {gfun}, give {list(names)}.")
    factor = _one_number("scale", checks.positive("scale", scale))
    shift = _one_number("shift", checks.finite("shift", shift))
    parameters, speed = _rescaled(gfun, dict(zip(names, values, strict=True)), factor)

    start, lack = _split_atom(alpha)
    if gfun == "gev" and lack.any():
        raise InputError(
            f"alpha sums to {1 - lack.max():.9g}, not 1. For gev, matrixdist puts the rest at the "
            "top of the support, not at 0. Divide alpha by its sum."
        )
    T, no_exit = close_rows(S)
    smooth = kind(start, T * speed, **parameters)
    if no_exit.any():  # a sum of floats can leave an exit of a few ulps
        exits = checks.as_array("S", np.where(no_exit, 0.0, smooth.exits))
        smooth = families.law_of(Chain(smooth.alpha, smooth.chain.jumps, exits), smooth.clock)
    law = WithAtoms(smooth, 0.0, lack) if lack.any() else smooth
    law = Shifted(law, shift) if shift else law
    return WithAtoms(law, atoms["points"], atoms["masses"]) if atoms else law


def _rescaled(
    gfun: str | None, parameters: dict[str, float], factor: float
) -> tuple[dict[str, float], float]:
    """The family's parameters for factor·Y, and what S must be multiplied by."""
    if gfun in (None, "identity"):
        return parameters, 1 / factor
    if gfun == "gompertz":
        return {"rate": parameters["rate"] / factor}, 1 / factor
    amounts = {"scale": 1.0} | parameters
    return {name: x if name == "shape" else x * factor for name, x in amounts.items()}, 1.0


def _split_atom(alpha: ArrayLike) -> tuple[checks.Numbers, np.ndarray]:
    """The start given that the loss is above 0, and the chance that it is not."""
    given = checks.checked("alpha", alpha, lambda x: x >= 0, "probabilities of 0 or more")
    if checks.is_traced(given) or given.ndim == 0:
        return given, np.zeros(1)
    total = np.asarray(given).sum(-1, keepdims=True)
    defective = (total > 0) & (1 - total > _LEAST_ATOM)
    return np.asarray(given) / np.where(defective, total, 1.0), np.where(defective, 1 - total, 0.0)


def _rounding(entry: float) -> float:
    """Half a unit in the last place of a printed entry. R pads a column, so some show over 7."""
    shown = Decimal(repr(float(entry))).normalize()
    digits = len(shown.as_tuple().digits)
    return 0.0 if digits <= _TYPED_DIGITS else 5 * 10.0 ** (shown.adjusted() - max(digits, _DIGITS))


def close_rows(S: ArrayLike) -> tuple[Array | np.ndarray, np.ndarray]:
    """S with a sum of 0 in each row that misses it only by rounding, and which rows those are.

    A sum above 0 can be nothing else. One below 0 may be a stiff chain's true exit, so it is judged
    by the digits that the entries show, and it stays if the chain has no other way to end.
    """
    given = with_axes("S", S, 2)
    if checks.is_traced(given) or given.ndim < 2 or given.shape[-1] != given.shape[-2]:
        return given, np.zeros(1, bool)
    matrix = np.asarray(given)
    diagonal = np.eye(given.shape[-1], dtype=bool)
    jumps = np.where(diagonal, 0.0, matrix)
    exits = -matrix.sum(-1)
    overshoot = (exits < 0) & (-exits <= 5 * 10.0**-_DIGITS * np.abs(matrix).sum(-1))
    # Two half units never add up to a whole one, so an exit of exactly that is a true one.
    noise = (exits > 0) & (exits < 0.999 * np.vectorize(_rounding, "d")(matrix).sum(-1))
    ends = (exits > 0) & ~noise
    for _ in diagonal:
        ends = ends | ((jumps > 0) & ends[..., None, :]).any(-1)
    no_exit = overshoot | (noise & ends)
    return np.where(diagonal & no_exit[..., None], -jumps.sum(-1, keepdims=True), matrix), no_exit


def to_actuar(d: Source) -> dict[str, Any]:
    """The `prob` and `rates` of actuar's `dphtype` and `ruin`, as lists.

    Args:
        d: A plain phase-type law, or a fit of one. The mass of an atom at 0 is left out of `prob`.
    """
    layout = to_matrixdist(d)
    if layout["gfun"] is not None or "shift" in layout:
        raise InputError("actuar takes plain phase-type laws from 0 only. Fit Model('ph') for it.")
    return {"prob": layout["alpha"], "rates": layout["S"]}


def from_actuar(prob: ArrayLike, rates: ArrayLike) -> Distribution:
    """actuar's phase-type law, from parameters in full or as R prints them.

    Args:
        prob: The probability of starting in each phase. What it lacks of 1 is an atom at 0, unless
            that is under 1e-6 and so may be rounding.
        rates: The sub-intensity matrix, as a list of rows. A row that sums to 0 but for the
            rounding of its entries to 7 digits has no exit.
    """
    checks.finite("prob", prob)
    checks.finite("rates", rates)
    return from_matrixdist(prob, rates)
