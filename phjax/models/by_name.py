"""A model from what a user gives for one."""

from phjax._errors import InputError
from phjax.models.core.abstract import AbstractModel
from phjax.models.matrix.model import Model


def checked_model(model: AbstractModel | str) -> AbstractModel:
    """A model as it is, and a family's name as a `Model`."""
    model = Model(model) if isinstance(model, str) else model
    if not isinstance(model, AbstractModel):
        raise InputError(
            f"model is of type {type(model).__name__}. Give one such as phjax.Model('pareto', 3)."
        )
    return model
