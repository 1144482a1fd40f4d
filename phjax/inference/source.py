"""What a result remembers of its claims, without holding them."""

from dataclasses import dataclass

from phjax._text import number


@dataclass(frozen=True)
class Source:
    """Attributes:
    n: The number of claims.
    start: The law is that of a loss given that it reaches this amount.
    largest: The largest claim.
    atoms: The amounts that have a mass of their own.
    fingerprint: A SHA-256 digest of the claims.
    notes: What was decided about the claims on the user's behalf.
    """

    n: float
    start: float
    largest: float
    atoms: tuple[float, ...]
    fingerprint: str
    notes: tuple[str, ...] = ()

    def remarks(self) -> list[str]:
        """What the law is a law of."""
        lines = list(self.notes)
        if self.start > 0:
            lines.append(
                f"All figures are for a loss given that it is at least {number(self.start, 8)} "
                "(conditioned, not shifted)."
            )
        if self.atoms:
            amounts = ", ".join(number(atom, 8) for atom in self.atoms)
            lines.append(f"Atoms, which have a probability of their own: {amounts}.")
        return lines
