"""The names of fits and posteriors whose law is not that of one loss."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from phjax.distributions.core.law import Law
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior

OwnLaw = TypeVar("OwnLaw", bound=Law)


@dataclass(frozen=True, repr=False, eq=False)
class ObservedFit(Fit, Generic[OwnLaw]):
    """A `Fit` whose `distribution` is a joint law, a law of counts or an arrival process."""

    distribution: OwnLaw  # pyright: ignore[reportIncompatibleVariableOverride]


class ObservedPosterior(Posterior):
    """A `Posterior` of a joint law, a law of counts or an arrival process."""
