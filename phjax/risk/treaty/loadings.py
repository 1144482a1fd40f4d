"""What a technical premium must pay for, beyond the expected loss."""

from dataclasses import asdict, dataclass

from phjax._errors import InputError
from phjax._text import option, percent

CAPITAL_LEVEL = 0.995  # capital is the TVaR at this level, less the expected loss


@dataclass(frozen=True)
class Loadings:
    """Expenses and brokerage as shares of the premium, and a yearly rate of return on capital."""

    expenses: float = 0.0
    brokerage: float = 0.0
    cost_of_capital: float = 0.0

    def __post_init__(self) -> None:
        for name, share in asdict(self).items():
            if not 0 <= share < 1:
                raise InputError(
                    f"{option(name, share)} is not a share of 0 or more and under 1. Write 10% as "
                    "0.1."
                )
        if self.kept <= 0:
            raise InputError(
                f"Expenses of {percent(self.expenses)} and brokerage of {percent(self.brokerage)} "
                "leave none of the premium for claims. Together they must be under 100%."
            )

    @property
    def kept(self) -> float:
        """The share of the premium that is left for claims and capital."""
        return 1 - self.expenses - self.brokerage

    def __str__(self) -> str:
        if self == Loadings():
            return "A premium only meets the expected loss: it has no loading or expense."
        capital = (
            f", and pays {percent(self.cost_of_capital)} on the layer's {percent(CAPITAL_LEVEL)} "
            "TVaR less its expected loss"
        )
        return (
            f"The technical premium allows {percent(self.expenses)} of itself for expenses and "
            f"{percent(self.brokerage)} for brokerage{capital if self.cost_of_capital else ''}."
        )
