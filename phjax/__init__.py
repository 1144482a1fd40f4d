"""Phase-type models of heavy-tailed losses, on JAX.

The public names are in `__init__.pyi`. They load on first use, so that importing the package
(and `phjax --help`) does not import JAX.
"""

import os
import sys

import lazy_loader

__version__ = "0.1.0"

# float64 must be on before the user can build an array.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
