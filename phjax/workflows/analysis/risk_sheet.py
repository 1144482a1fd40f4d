"""The record of `phjax risk`, from a saved result: one claim, a year's total, and ruin."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from phjax import risk
from phjax._text import Remark, amount_in_full, layer_name
from phjax.distributions.core.base import Distribution
from phjax.present.wording import Record
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.results import Estimate
from phjax.risk.sources import contents, is_posterior
from phjax.workflows.analysis.figures import Layer, estimate
from phjax.workflows.analysis.result import Analysis

_REFERENCE_RISK = (
    "These figures are for the reference risk, with mean covariates and the commonest levels, and "
    "not for the portfolio. `phjax fit` and `phjax price` give that."
)
_NO_INTERVALS = "A saved fit has no intervals. To get them, name no model, or add --bayes."


class RiskSheet:
    """Figures and their warnings, gathered in a record. It begins with those of one claim."""

    def __init__(
        self,
        source: Distribution | Fit | Posterior | Analysis,
        levels: Sequence[float],
        layers: Sequence[Layer],
    ) -> None:
        self.source = source
        self.levels = np.array(levels)
        self.result = None if isinstance(source, Distribution) else source
        self.has_draws = is_posterior(source)
        self.warnings: list[str] = list(self.result.warnings) if self.result else []
        if contents(source).portfolio:
            self.warnings.append(_REFERENCE_RISK)
        var = risk.value_at_risk(source, self.levels, full_output=True)
        tvar = risk.tail_value_at_risk(source, self.levels, full_output=True)
        self.record: Record = {"risk": self._at_levels("one claim", var, tvar), "layers": []}
        self._cost = functools.cache(functools.partial(risk.layer_cost, source, full_output=True))
        for limit, attachment in layers:
            measured = self._cost(attachment, limit)
            (cost,) = self._figures(measured, f"cost per claim of {layer_name(limit, attachment)}")
            self.record["layers"].append({"limit": limit, "attachment": attachment, "cost": cost})

    def _figures(self, measured: Estimate, name: str) -> list[Record]:
        """A measure's values as records. Its warnings are kept, and call it by this `name`."""
        self.warnings += [x.naming(name) if isinstance(x, Remark) else x for x in measured.reasons]
        ends = (measured.lower, measured.upper) if self.has_draws else ()
        return list(map(estimate, *(np.ravel(np.asarray(x)) for x in (measured.value, *ends))))

    def _at_levels(self, subject: str, var: Estimate, tvar: Estimate) -> list[Record]:
        columns = self._figures(var, f"VaR of {subject}"), self._figures(tvar, f"TVaR of {subject}")
        rows = zip(self.levels.tolist(), *columns, strict=True)
        return [dict(zip(("level", "var", "tvar"), row, strict=True)) for row in rows]

    def add_increased_limits(self, limits: Sequence[float]) -> None:
        """Add the factor of each limit over the first."""
        measured = risk.increased_limit_factor(
            self.source, np.array(limits), limits[0], full_output=True
        )
        pairs = zip(limits, self._figures(measured, "increased-limit factor"), strict=True)
        self.record["increased_limits"] = [{"limit": x, "factor": factor} for x, factor in pairs]
        if self.result and (start := self.result.source.start):
            self.warnings.append(
                f"The factors leave out every loss under {amount_in_full(start)}, so for a whole "
                "portfolio they are too high."
            )

    def add_years(self, rate: float, variance: float | None) -> None:
        """Add a year's total, of whole claims and in each layer. With no variance it is Poisson."""
        counts = rate if variance is None else risk.NegativeBinomial(rate, variance)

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
        notes = remarks if self.has_draws else [*remarks, _NO_INTERVALS]
        return self.record | {"warnings": list(dict.fromkeys(self.warnings)), "notes": notes}
