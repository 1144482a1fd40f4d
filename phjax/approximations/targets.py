"""The law to be approximated, in one form, whether it is phjax's, SciPy's or a function."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from phjax._errors import InputError
from phjax.distributions.core.base import Distribution
from phjax.distributions.core.batching import check_single
from phjax.distributions.core.checks import Numbers
from phjax.distributions.core.law import Law

Function = Callable[[np.ndarray], Numbers]
LEVELS = 1 / (1 + np.exp(-np.linspace(-12, 12, 49)))  # of the quantiles that locate the mass
_NEGLIGIBLE = 1e-9  # a chance of a negative amount
_DISCRETE = (
    "This law is discrete, so it has no density to approximate. For a law of counts, fit a "
    "CountModel; to smooth its values, give them to phjax.fit as Claims with weights."
)


class SciPyLaw(Protocol):
    """A continuous law of `scipy.stats`: a frozen one, or one of the newer random variables."""

    @property
    def pdf(self) -> Callable[..., Numbers]: ...

    @property
    def cdf(self) -> Callable[..., Numbers]: ...

    @property
    def support(self) -> Callable[[], tuple[Numbers, Numbers]]: ...


Density = Distribution | SciPyLaw | Function


class Target(NamedTuple):
    """A density on (lower, upper), with any atoms beside it.

    Attributes:
        landmarks: Rising quantiles, which show where the mass lies. A bare function has none.
    """

    pdf: Function
    lower: float
    upper: float
    landmarks: np.ndarray = np.zeros(0)
    atoms: np.ndarray = np.zeros(0)
    atom_masses: np.ndarray = np.zeros(0)

    def values(self, y: np.ndarray) -> np.ndarray:
        """The density, unchecked. Formulas often overflow at amounts that do not matter."""
        try:
            with np.errstate(all="ignore"):
                return np.broadcast_to(np.asarray(self.pdf(y), float), y.shape)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The density failed on an array of amounts ({error}). Give a function that "
                "returns one number for each, and a `support` on which it is defined."
            ) from error


def as_target(density: Density, support: tuple[float, float] | None) -> Target:
    """The target, refused unless it is one law of amounts of 0 or more that is not discrete."""
    ends = (0.0, np.inf) if support is None else _checked_support(support)
    if isinstance(density, Law) and density._is_discrete:
        raise InputError(_DISCRETE)
    if isinstance(density, Distribution):
        check_single(density, "from_density")
        target = _of_law(density, density.quantile, ends, support is None)
        atoms, masses = map(np.asarray, density._atoms())
        if masses.sum() > 1 - _NEGLIGIBLE:
            raise InputError(_DISCRETE)
        inside = (masses > 0) & (atoms >= ends[0]) & (atoms <= ends[1])

        def between_atoms(y: np.ndarray) -> np.ndarray:
            return np.where(np.isin(y, atoms), 0.0, density.pdf(y))

        return target._replace(pdf=between_atoms, atoms=atoms[inside], atom_masses=masses[inside])
    if quantile := getattr(density, "ppf", None) or getattr(density, "icdf", None):
        return _of_law(_checked_scipy(density), quantile, ends, support is None)
    if not callable(density) or isinstance(density, type):
        raise InputError(
            f"density is of type {type(density).__name__}. Give a phjax law of one loss, a SciPy "
            "law such as scipy.stats.lognorm(0.5), or a function of an array of amounts."
        )
    return Target(density, *ends)


def _checked_support(support: tuple[float, float]) -> tuple[float, float]:
    try:
        lower, upper = map(float, support)
    except (TypeError, ValueError):
        lower = upper = np.nan
    if not 0 <= lower < upper:
        raise InputError(
            f"support = {support!r} is not allowed, as losses are never negative. Give (lower, "
            "upper) with 0 ≤ lower < upper; upper may be inf."
        )
    return lower, upper


def _checked_scipy(law: object) -> SciPyLaw:
    # SciPy does not export the base classes of its newer laws, so all are known by name.
    kinds = {kind.__name__ for kind in type(getattr(law, "dist", law)).__mro__}
    if kinds & {"rv_discrete", "DiscreteDistribution"}:
        raise InputError(_DISCRETE)
    if isinstance(law, type) or getattr(law, "numargs", 0):
        raise InputError(
            "This is a family of SciPy laws, and not one law. Give it its parameters, as in "
            "scipy.stats.gamma(2.0)."
        )
    return law  # pyright: ignore[reportReturnType]


def _of_law(law: SciPyLaw, quantile: Function, ends: tuple[float, float], is_whole: bool) -> Target:
    """The part of the law between the `ends`. If it `is_whole`, none may lie below them."""
    lower, upper = (np.asarray(end, float) for end in law.support())
    if shape := lower.shape or np.asarray(law.cdf(1.0)).shape:
        raise InputError(
            f"This is a batch of {shape} laws, but from_density takes one law. Call it for each in "
            "turn."
        )
    if np.isnan([lower, upper]).any():
        raise InputError("The law's support is NaN. Give it parameters that are in their ranges.")
    if is_whole and lower < 0 and (chance := np.asarray(law.cdf(-1e-300))) > _NEGLIGIBLE:
        raise InputError(
            f"The law is negative with probability {chance:.3g}, but losses are never negative. "
            "Shift it, or give support=(0, inf) to approximate the part above 0."
        )
    first, last = max(float(lower), ends[0]), min(float(upper), ends[1])
    if not first < last:
        raise InputError(
            f"The law lies on ({lower:g}, {upper:g}), outside the support ({ends[0]:g}, "
            f"{ends[1]:g}). Give a support that holds its mass."
        )
    with np.errstate(all="ignore"):
        landmarks = np.asarray(quantile(LEVELS), float)
    return Target(law.pdf, first, last, landmarks[(landmarks > first) & (landmarks < last)])
