"""float64: turned on in this process alone, and checked before any arithmetic."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

from phjax._errors import InputError

_SETTING = "jax_enable_x64"


class _AfterImport:
    """A finder and loader that lets JAX load as usual, and then turns float64 on.

    The environment variable would do the same, but in every child process too.
    """

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if (spec := finder.find_spec(name, path, target)) and spec.loader:
                self._loader, spec.loader = spec.loader, self  # pyright: ignore[reportAttributeAccessIssue]
                return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        module.config.update(_SETTING, True)


def turn_on_float64() -> None:
    """Now if JAX has been imported, and otherwise as soon as it is."""
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(_SETTING, True)
    else:
        sys.meta_path.insert(0, _AfterImport())


def check_float64() -> None:
    """Refuse to work in float32, which loses tails and makes fits stop early."""
    if not getattr(sys.modules["jax"].config, _SETTING):
        raise InputError(
            "phjax needs float64, which has been turned off in JAX since phjax was imported. Call "
            "jax.config.update('jax_enable_x64', True), or put phjax's part of the work inside "
            "`with jax.enable_x64(True):`."
        )
