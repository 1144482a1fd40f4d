"""What `fit_many` gives for a data set that could not be fitted."""

import dataclasses
import math
from typing import NoReturn

from phjax._errors import InputError
from phjax._notice import Notice
from phjax.models.core.abstract import AbstractModel
from phjax.present.summary import Line
from phjax.results.fit import Fit


class FailedFit(Fit):
    """A fit that failed. It has not `converged`, and its one warning gives the cause.

    It holds no law, so asking for one, or for any figure, raises that cause as an `InputError`.

    Args:
        model: The model that was tried.
        method: The fitter's name.
        seed: The seed of the random starts.
        cause: The text of the warning, whose code is "failed".
    """

    def __init__(self, model: AbstractModel, method: str, seed: int, cause: str) -> None:
        vars(self).update(model=model, method=method, seed=seed, converged=False, steps=0)
        vars(self).update(warnings=[Notice("failed", cause)], log_likelihood=-math.inf)

    def _refuse(self) -> NoReturn:
        raise InputError(f"These claims could not be fitted. {self.warnings[0]}")

    def __getattr__(self, name: str) -> NoReturn:
        if name in (field.name for field in dataclasses.fields(Fit)):
            self._refuse()
        raise AttributeError(name)

    @property
    def _solution(self) -> NoReturn:  # pyright: ignore[reportIncompatibleVariableOverride]
        self._refuse()

    def _lines(self) -> list[Line]:
        return [f"FAILED: {self.warnings[0]}"]
