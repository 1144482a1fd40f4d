"""What a risk function is given: a law, a fit that holds one, or a posterior over laws."""

import inspect
from collections.abc import Callable
from typing import Any

from phjax._errors import InputError
from phjax.distributions.base import Distribution


def is_posterior(source: Any) -> bool:
    """Whether the source is a set of draws, which has a `map` and is not one law or its fit."""
    single = isinstance(source, Distribution) or hasattr(source, "distribution")
    return hasattr(source, "map") and not single


def as_law(source: Any) -> Distribution:
    """The law itself, or that of a fit."""
    law = source if isinstance(source, Distribution) else getattr(source, "distribution", None)
    if not isinstance(law, Distribution):
        raise InputError(
            f"A {type(source).__name__} is not a law of claim sizes. Give a phjax distribution, "
            "a fit, a posterior or an analysis; for raw losses, call phjax.fit first."
        )
    return law


def apply(source: Any, function: Callable[[Distribution], Any], draws: int | None = None) -> Any:
    """The function of the law, or of each draw of a posterior: of about `draws`, if it can thin."""
    if not is_posterior(source):
        return function(as_law(source))
    thin = draws is not None and "draws" in inspect.signature(source.map).parameters
    return source.map(lambda law: function(as_law(law)), **({"draws": draws} if thin else {}))
