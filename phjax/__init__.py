"""Phase-type models of heavy-tailed losses, on JAX.

The public names are in `__init__.pyi`. They load on first use, so that importing the package
(and `phjax --help`) does not import JAX.
"""

import lazy_loader

from phjax.runtime import float64 as _float64

__version__ = "0.1.0"

_float64.turn_on_float64()  # before the user can build an array

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
