"""What a result remembers of its claims, without holding them."""

from dataclasses import dataclass

from phjax._errors import InputError
from phjax._text import number
from phjax.data.claims import Claims, fingerprint


@dataclass(frozen=True)
class Source:
    """Attributes:
    n: The number of claims.
    start: The law is that of a loss given that it reaches this amount.
    largest: The largest claim.
    atoms: The amounts that have a mass of their own.
    fingerprint: A SHA-256 digest of the claims.
    assumed: Whether `start` was taken as a truncation point on the user's behalf.
    lone_atom: Whether the first atom is only the smallest claim, which happens to equal `start`.
    """

    n: float
    start: float
    largest: float
    atoms: tuple[float, ...]
    fingerprint: str
    assumed: bool = False
    lone_atom: bool = False

    def check(self, claims: Claims) -> None:
        """Refuse other claims than these."""
        if fingerprint(claims) != self.fingerprint:
            raise InputError(
                "These are not the claims that were fitted: their fingerprint differs. Give the "
                "same rows, read with the same options."
            )

    def conditioned(self, claims: Claims) -> Claims:
        """The claims as they were fitted."""
        return claims.replace(truncated_below=self.start) if self.assumed else claims

    def remarks(self) -> list[str]:
        """What the law is a law of."""
        lines = []
        if self.assumed:
            lines.append(
                f"The smallest loss, {number(self.start, 8)}, looks like a reporting threshold, so "
                "the claims are taken as truncated there. Give a truncation point, or 0, to "
                "overrule this."
            )
        if self.start > 0:
            lines.append(
                f"All figures are for a loss given that it is at least {number(self.start, 8)} "
                "(conditioned, not shifted)."
            )
        if atoms := self.atoms[self.lone_atom :]:
            amounts = " or ".join(number(atom, 8) for atom in atoms)
            lines.append(f"Atoms: a loss of exactly {amounts} has a probability of its own.")
        return lines
