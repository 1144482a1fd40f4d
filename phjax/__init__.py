"""Phase-type models of heavy-tailed losses, on JAX.

Names load on first use, so that importing the package (and `phjax --help`) does not import JAX.
"""

import importlib
import os
import sys
from typing import Any

__version__ = "0.1.0"

# float64 must be on before the user can build an array.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_SUBPACKAGES = ("distributions", "risk", "tail", "diagnostics", "plots", "io", "approximations")
_NAMES = {
    "_errors": ("InputError",),
    "data.claims": ("Claims",),
    "data.read": ("read_claims",),
    "distributions.base": ("Distribution",),
    "distributions.iph": ("IPH",),
    "distributions.families": (
        "PhaseType",
        "LogPH",
        "MatrixPareto",
        "MatrixWeibull",
        "MatrixLognormal",
        "MatrixLoglogistic",
        "MatrixGompertz",
        "MatrixGEV",
    ),
    "distributions.custom_clock": ("CustomClock",),
    "model.likelihood": ("log_likelihood", "compress"),
    "model.matrix": ("Model",),
    "model.mixture": ("MixtureModel",),
    "model.composite": ("CompositeModel", "SplicedModel"),
    "model.custom": ("CustomModel",),
    "inference.fit": ("Fit",),
    "inference.posterior": ("Posterior",),
    "selection.entry": ("fit", "posterior", "prior"),
    "selection.choice": ("select",),
    "selection.ranking": ("Ranking",),
    "selection.scores": ("likelihood_ratio",),
    "selection.comparison": ("compare",),
    "analysis.result": ("analyse", "Analysis"),
    "io.files": ("save", "load"),
}
_HOME = {name: module for module, names in _NAMES.items() for name in names}
__all__ = [*_HOME, *_SUBPACKAGES, "datasets"]  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"phjax.{name}")
    if name == "datasets":
        return importlib.import_module("phjax.data.datasets")
    if name in _HOME:
        return getattr(importlib.import_module(f"phjax.{_HOME[name]}"), name)
    raise AttributeError(f"module 'phjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
