"""Any law as a frozen SciPy distribution."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

if TYPE_CHECKING:
    from phjax.distributions.base import Distribution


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

    def forward(name: str) -> Any:
        return lambda _, x: np.asarray(getattr(law, name)(x))

    def moments(_: Any, moments: str = "mv") -> tuple[Any, ...]:
        return float(law.mean()), float(law.variance()) if "v" in moments else None, None, None

    methods = {theirs: forward(name) for theirs, name in _METHODS.items()}
    methods |= {"_stats": moments, "_munp": lambda _, k: float(law.moment(float(k)))}
    lower, upper = (float(end) for end in law.support())
    kind = type(type(law).__name__, (stats.rv_continuous,), methods)
    return kind(a=lower, b=upper, name=type(law).__name__)()
