"""Which rows are claims. Totals and blank, zero or negative amounts need the user's word."""

from collections.abc import Mapping

import numpy as np

from phjax._errors import InputError
from phjax._text import option, plural
from phjax.data.read.table import Column

# For each option: the doubt, and what each of its values does.
DOUBTS = {
    "totals": ("what looks like a total", {"drop": "leave it out", "keep": "read it as a claim"}),
    "blanks": ("a blank", {"drop": "leave such rows out"}),
    "zeros": ("a loss of 0", {"drop": "leave such claims out", "keep": "keep them"}),
    "negatives": (
        "a negative loss",
        {"drop": "leave such rows out", "flip": "reverse every sign, if payments are negative"},
    ),
}


class Sieve:
    """Applies the user's choices, and gathers the doubts left so that one error names them all."""

    def __init__(self, size: int, choices: Mapping[str, str | None], notes: list[str]) -> None:
        self.keep = np.ones(size, bool)
        self.choices = choices
        self.notes = notes
        self.open: list[str] = []

    def sift(
        self, name: str, column: Column, marked: np.ndarray, may_be_missing: bool = False
    ) -> None:
        """Deal with the marked rows as the option `name` says."""
        marked = marked & self.keep
        choice = self.choices[name]
        doubt, remedies = DOUBTS[name]
        if choice == "keep" or not marked.any():
            return
        self.keep &= ~marked
        place = column.where(marked)
        if choice == "drop":
            self.notes.append(f"Dropped {plural(marked.sum(), 'row')} with {doubt}: {place}.")
        elif choice == "flip":
            self.open.append(
                f"{option(name, choice)} needs every amount to be negative, but there is a "
                f"positive one in {place}. Net recoveries against their claims, or remove them."
            )
        else:
            remedies = remedies | ({"missing": "fit it as unknown"} if may_be_missing else {})
            ways = ", or ".join(f"{option(name, key)} to {way}" for key, way in remedies.items())
            self.open.append(f"There is {doubt} in {place}. Give {ways}.")

    def finish(self) -> np.ndarray:
        """The mask of the rows to keep."""
        if self.open:
            raise InputError("\n".join(self.open))
        if not self.keep.any():
            raise InputError(" ".join(["No claims are left.", *self.notes]))
        return self.keep
