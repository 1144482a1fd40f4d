"""The record of `phjax risk`, from a saved result: one claim, a year's total, and ruin."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from phjax import risk
from phjax._text import Remark, layer_name
from phjax.distributions.core.base import Distribution
from phjax.present.wording import Record, maximum_note
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.layer import overlap
from phjax.risk.results import Estimate, listed
from phjax.risk.sources import contents, is_posterior
from phjax.risk.treaty.pricing import Basis, Price, Tower
from phjax.workflows.analysis import shared_figures as shared
from phjax.workflows.analysis.cautions import with_maximum
from phjax.workflows.analysis.figures import Layer
from phjax.workflows.analysis.result import Analysis

_REFERENCE_RISK = (
    "These figures are for the reference risk, with mean covariates and the commonest levels, and "
    "not for the portfolio. `phjax fit` and `phjax price` give that."
)
_KNOWN_RATE = "The claim rate is taken as known. `phjax price` allows for the doubt about it too."
_NO_INTERVALS = "A saved fit has no intervals. To get them, name no model, or add --bayes."


class RiskSheet:
    """Figures and their warnings, gathered in a record. It begins with those of one claim."""

    def __init__(
        self,
        source: Distribution | Fit | Posterior | Analysis,
        levels: Sequence[float],
        layers: Sequence[Layer],
        maximum_loss: float | None = None,
    ) -> None:
        self.levels = np.array(levels)
        self.result = None if isinstance(source, Distribution) else source
        self.source = risk.capped(source, maximum_loss)
        self.maximum_loss = maximum_loss
        self.has_draws = is_posterior(source)
        self.warnings: list[str] = list(self.result.warnings) if self.result else []
        if self.result and maximum_loss is not None:
            largest = self.result.source.largest
            self.warnings = [*with_maximum(self.result.warnings, maximum_loss, largest)]
        if contents(source).portfolio:
            self.warnings.append(_REFERENCE_RISK)
        var = risk.value_at_risk(self.source, self.levels, full_output=True)
        tvar = risk.tail_value_at_risk(self.source, self.levels, full_output=True)
        self.record: Record = {"risk": self._at_levels("one claim", var, tvar), "layers": []}
        self._cost = functools.cache(
            functools.partial(risk.layer_cost, self.source, full_output=True)
        )
        for limit, attachment in layers:
            measured = self._cost(attachment, limit)
            (cost,) = self._figures(measured, f"cost per claim of {layer_name(limit, attachment)}")
            self.record["layers"].append({"limit": limit, "attachment": attachment, "cost": cost})

    def _figures(self, measured: Estimate, name: str) -> list[Record]:
        """A measure's values as records. Its warnings are kept, and call it by this `name`."""
        self.warnings += [x.naming(name) if isinstance(x, Remark) else x for x in measured.reasons]
        return listed(measured if self.has_draws else Estimate(measured.value))

    def _at_levels(self, subject: str, var: Estimate, tvar: Estimate) -> list[Record]:
        columns = self._figures(var, f"VaR of {subject}"), self._figures(tvar, f"TVaR of {subject}")
        rows = zip(self.levels.tolist(), *columns, strict=True)
        return [dict(zip(("level", "var", "tvar"), row, strict=True)) for row in rows]

    def add_increased_limits(self, limits: Sequence[float]) -> None:
        """Add the factor of each limit over the first."""
        with shared.noticing() as notices:
            self.record["increased_limits"] = shared.increased_limits(self.source, limits)
        self.warnings += notices

    def add_years(
        self, rate: float, variance: float | None, periods: Sequence[float] = (), seed: int = 0
    ) -> None:
        """Add a year's total, of whole claims and in each layer. With no variance it is Poisson."""
        counts = risk.Poisson(rate) if variance is None else risk.NegativeBinomial(rate, variance)
        if periods:
            with shared.noticing() as notices:
                rows = shared.return_periods(self.source, counts, periods, seed)
            self.record["return_periods"] = rows
            self.warnings += notices

        def year(subject: str, attachment: float, limit: float) -> Record:
            total = risk.aggregate(self.source, counts, attachment=attachment, limit=limit)
            # The mean is from every draw, as the cost of a claim is; the quantiles use fewer.
            cost = self._cost(attachment, limit)
            ends = {name: getattr(cost, name) for name in ("value", "lower", "upper")}
            yearly = {name: x * rate for name, x in ends.items() if x is not None}
            measured = dataclasses.replace(cost, **yearly)
            (mean,) = self._figures(measured, f"mean of {subject}")
            var = total.quantile(self.levels, full_output=True)
            tvar = total.tail_value_at_risk(self.levels, full_output=True)
            return {"mean": mean, "risk": self._at_levels(subject, var, tvar)}

        self.record["aggregate"] = year("a year's total", 0.0, np.inf)
        for row in self.record["layers"]:
            name = f"a year's total in {layer_name(row['limit'], row['attachment'])}"
            row["aggregate"] = year(name, row["attachment"], row["limit"])
        self._add_annual(Basis(self.source, counts, None, seed))

    def _add_annual(self, basis: Basis) -> None:
        """Add the gross, ceded and net year, as a price has them."""
        rows = self.record["layers"]
        layers = [risk.Layer(limit=row["limit"], attachment=row["attachment"]) for row in rows]
        tower = Tower(basis, [Price(basis, layer) for layer in layers])
        with shared.noticing() as notices:
            self.record["annual"] = (
                None if overlap(layers) else shared.annual(tower, self.levels.tolist())
            )
        self.warnings += notices

    def add_ruin(self, capitals: Sequence[float], claim_rate: float, premium_rate: float) -> None:
        """Add the probability of ruin at each capital."""
        measured = risk.ruin_probability(
            self.source, np.array(capitals), claim_rate, premium_rate, full_output=True
        )
        pairs = zip(capitals, self._figures(measured, "ruin probability"), strict=True)
        self.record["ruin"] = [{"capital": u, "probability": p} for u, p in pairs]

    def add_required_capital(self, target: float, claim_rate: float, premium_rate: float) -> None:
        """Add the capital at which the probability of ruin is `target`."""
        measured = risk.required_capital(
            self.source, target, claim_rate, premium_rate, full_output=True
        )
        name = f"capital for ruin probability {target:g}"
        (self.record["required_capital"],) = self._figures(measured, name)
        self.record["ruin_target"] = target

    def to_dict(self) -> Record:
        """The figures, with their warnings and notes."""
        remarks = self.result.source.remarks() if self.result else []
        remarks += maximum_note(self.maximum_loss)
        remarks += [_KNOWN_RATE] * (self.has_draws and "aggregate" in self.record)
        notes = remarks if self.has_draws else [*remarks, _NO_INTERVALS]
        return self.record | {
            "maximum_loss": self.maximum_loss,
            "warnings": list(dict.fromkeys(self.warnings)),
            "notes": notes,
        }
