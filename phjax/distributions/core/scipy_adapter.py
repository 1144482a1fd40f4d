"""Any law as a frozen SciPy distribution."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from phjax.distributions.core.batching import check_single
from phjax.distributions.core.checks import as_array
from phjax.distributions.core.compiled import run_pointwise

if TYPE_CHECKING:
    from phjax.distributions.core.base import Distribution


_METHODS = {
    "_pdf": "pdf",
    "_logpdf": "log_prob",
    "_cdf": "cdf",
    "_logcdf": "log_cdf",
    "_sf": "sf",
    "_logsf": "log_sf",
    "_ppf": "quantile",
}


def to_scipy(law: "Distribution") -> Any:
    """A frozen `rv_continuous` that calls the law for every value."""
    check_single(law, "to_scipy")

    def forward(name: str) -> Callable[[object, np.ndarray], np.ndarray]:
        return lambda _, x: np.asarray(getattr(law, name)(x))

    def upper_quantile(_: object, p: np.ndarray) -> np.ndarray:
        return np.asarray(run_pointwise(law, "_upper_quantile", as_array("q", p)))

    def is_inside(_: object, y: np.ndarray) -> np.ndarray:
        """Where SciPy asks the law for its tails. It would pass over an atom at the lower end."""
        return (y >= lower) & (y < upper)

    def moments(_: object, moments: str = "mv") -> tuple[float | None, ...]:
        return float(law.mean()), float(law.variance()) if "v" in moments else None, None, None

    methods = {theirs: forward(name) for theirs, name in _METHODS.items()}
    methods |= {"_stats": moments, "_munp": lambda _, k: float(law.moment(float(k)))}
    methods |= {"_isf": upper_quantile, "_open_support_mask": is_inside}
    lower, upper = (float(end) for end in law.support())
    kind = type(type(law).__name__, (stats.rv_continuous,), methods)
    return kind(a=lower, b=upper, name=type(law).__name__)()
