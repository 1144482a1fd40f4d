"""What a result remembers of its claims, without holding them."""

from dataclasses import dataclass

import numpy as np

from phjax._errors import InputError
from phjax._text import money
from phjax.data.base import Data
from phjax.data.claims import as_claims
from phjax.data.summary import DataSummary


@dataclass(frozen=True)
class Provenance:
    """What a result remembers of the claims that it was fitted to. It is the result's `source`.

    Attributes:
        n: The number of claims.
        start: The law is that of a loss given that it reaches this amount.
        largest: The largest claim.
        atoms: The amounts that have a mass of their own.
        fingerprint: A SHA-256 digest of the claims.
        assumed: Whether `start` was taken as a truncation point on the user's behalf.
        lone_atom: Whether the first atom is only the smallest claim, which equals `start`.
    """

    n: float
    start: float
    largest: float
    atoms: tuple[float, ...]
    fingerprint: str
    assumed: bool = False
    lone_atom: bool = False

    @classmethod
    def of(cls, claims: Data, summary: DataSummary, assumed: bool = False) -> "Provenance":
        """The record of `claims` as the user gave them, with the start and atoms in `summary`.

        `assumed` says whether phjax chose the truncation point.
        """
        lone = bool(np.any(summary.shares[summary.atoms == summary.start] * summary.n < 1.5))
        atoms = tuple(summary.atoms.tolist())
        return cls(
            claims.n, summary.start, claims.largest, atoms, claims._fingerprint(), assumed, lone
        )

    def is_of(self, claims: Data) -> bool:
        """Whether these `claims` are the ones that were fitted, assumed truncation apart."""
        if self.assumed and np.all(as_claims(claims).truncated_below == self.start):
            claims = as_claims(claims).replace(truncated_below=None)
        return claims._fingerprint() == self.fingerprint

    def as_fitted(self, claims: Data) -> Data:
        """The `claims` with any assumed truncation. Others than were fitted are refused."""
        if not self.is_of(claims):
            raise InputError(
                "These are not the claims that were fitted: their fingerprint differs. Give the "
                "same rows, read with the same options."
            )
        return as_claims(claims).replace(truncated_below=self.start) if self.assumed else claims

    def remarks(self) -> list[str]:
        """Notes on the truncation and atoms that every figure is subject to."""
        lines = []
        if self.assumed:
            lines.append(
                f"The smallest loss, {money(self.start)}, looks like a reporting "
                "threshold, so the claims are taken as truncated there. Give a truncation point, "
                "or 0, to overrule this."
            )
        if self.start > 0:
            lines.append(
                "All figures are for a loss given that it is at least "
                f"{money(self.start)} (conditioned, not shifted)."
            )
        if atoms := self.atoms[self.lone_atom :]:
            amounts = " or ".join(money(atom) for atom in atoms)
            lines.append(f"Atoms: a loss of exactly {amounts} has a probability of its own.")
        return lines
