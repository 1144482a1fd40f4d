"""Help for Griffe, which reads the source for the reference."""

import importlib
import inspect
import operator
from typing import Any

import equinox as eqx
import griffe


class EquinoxConstructors(griffe.Extension):
    """An Equinox module is a dataclass with no decorator, so Griffe misses its constructor."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        kind = getattr(importlib.import_module(cls.module.path), cls.name, object)
        written = cls.members.get("__init__")
        if not issubclass(kind, eqx.Module) or (written and written.is_function):
            return
        cls.members.pop("__init__", None)  # as in `__init__ = Base.__init__`
        annotations = {name: getattr(m, "annotation", None) for name, m in cls.all_members.items()}
        annotations |= {parameter.name: parameter.annotation for parameter in cls.parameters}
        parameters = [
            griffe.Parameter(
                name,
                annotation=annotations.get(name),
                kind=griffe.ParameterKind[parameter.kind.name.lower()],
                default=None if parameter.default is parameter.empty else repr(parameter.default),
            )
            for name, parameter in inspect.signature(kind.__init__).parameters.items()
        ]
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", constructor)


class SingleExamples(griffe.Extension):
    """Griffe sets doctests as code only under the plural heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


class DefaultsByValue(griffe.Extension):
    """A default that names a constant would tell the reader nothing, so its value is shown."""

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName | griffe.ExprAttribute):
                module = importlib.import_module(func.module.path)
                value = operator.attrgetter(str(parameter.default))(module)
                if isinstance(value, int | float | str | tuple):
                    parameter.default = repr(value)
