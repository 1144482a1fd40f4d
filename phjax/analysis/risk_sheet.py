"""What `phjax risk` says of a saved result: one claim, a year's total, and ruin."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from phjax import risk
from phjax._text import amount_in_full, layer_name, money, paragraphs, percent, table
from phjax.analysis.record import Layer, Record, estimate
from phjax.analysis.result import Analysis
from phjax.analysis.tables import cells
from phjax.distributions.base import Distribution
from phjax.results.fit import Fit
from phjax.results.posterior import Posterior
from phjax.risk.results import Estimate
from phjax.risk.sources import contents, is_posterior

_REFERENCE_RISK = (
    "These figures are for the reference risk, with mean covariates and the commonest levels, and "
    "not for the portfolio. `phjax fit` and `phjax price` give that."
)
_NO_INTERVALS = "A saved fit has no intervals. To get them, name no model, or add --bayes."


class RiskSheet:
    """Figures gathered both as a record and as rows of text. It begins with those of one claim."""

    def __init__(
        self,
        source: Distribution | Fit | Posterior | Analysis,
        levels: Sequence[float],
        layers: Sequence[Layer],
    ) -> None:
        self.source, self.levels = source, np.array(levels)
        self.result = None if isinstance(source, Distribution) else source
        self.has_draws = is_posterior(source)
        self.rows: list[tuple[str, ...]] = []
        self.warnings: list[str] = list(self.result.warnings) if self.result else []
        if contents(source).portfolio:
            self.warnings.append(_REFERENCE_RISK)
        var = risk.value_at_risk(source, self.levels, full_output=True)
        tvar = risk.tail_value_at_risk(source, self.levels, full_output=True)
        self.record: Record = {"risk": self._at_levels("", var, tvar), "layers": []}
        for limit, attachment in layers:
            measured = risk.layer_cost(source, attachment, limit, full_output=True)
            (cost,) = self._listed(measured, [f"cost per claim, {layer_name(limit, attachment)}"])
            self.record["layers"].append({"limit": limit, "attachment": attachment, "cost": cost})

    def _listed(self, measured: Estimate, labels: list[str]) -> list[Record]:
        """Add a row for each of a measure's values, and return them as records."""
        self.warnings.extend(measured.reasons)
        names = ("value", "lower", "upper") if self.has_draws else ("value",)
        figures = list(map(estimate, *(np.ravel(getattr(measured, name)) for name in names)))
        self.rows.extend((label, *cells(x)) for label, x in zip(labels, figures, strict=True))
        return figures

    def _at_levels(self, prefix: str, var: Estimate, tvar: Estimate) -> list[Record]:
        columns = (
            self._listed(measured, [f"{prefix}{name} {percent(q)}" for q in self.levels])
            for name, measured in (("VaR", var), ("TVaR", tvar))
        )
        rows = zip(self.levels.tolist(), *columns, strict=True)
        return [dict(zip(("level", "var", "tvar"), row, strict=True)) for row in rows]

    def add_increased_limits(self, limits: Sequence[float]) -> None:
        """Add the factor of each limit over the first."""
        measured = risk.increased_limit_factor(
            self.source, np.array(limits), limits[0], full_output=True
        )
        labels = [f"increased-limit factor at {money(limit)}" for limit in limits]
        pairs = zip(limits, self._listed(measured, labels), strict=True)
        self.record["increased_limits"] = [{"limit": x, "factor": factor} for x, factor in pairs]
        if self.result and (start := self.result.source.start):
            self.warnings.append(
                f"The factors leave out every loss under {amount_in_full(start)}, so for a whole "
                "portfolio they are too high."
            )

    def add_years(self, rate: float, variance: float | None) -> None:
        """Add a year's total, of whole claims and in each layer. With no variance it is Poisson."""
        counts = rate if variance is None else risk.NegativeBinomial(rate, variance)

        def year(prefix: str, attachment: float, limit: float) -> Record:
            total = risk.aggregate(self.source, counts, attachment=attachment, limit=limit)
            # The mean is from every draw, as the cost of a claim is; the quantiles use fewer.
            cost = risk.layer_cost(self.source, attachment, limit, full_output=True)
            ends = {name: getattr(cost, name) for name in ("value", "lower", "upper")}
            yearly = {name: x * rate for name, x in ends.items() if x is not None}
            (mean,) = self._listed(dataclasses.replace(cost, **yearly), [prefix + "mean"])
            var = total.quantile(self.levels, full_output=True)
            tvar = total.tail_value_at_risk(self.levels, full_output=True)
            return {"mean": mean, "risk": self._at_levels(prefix, var, tvar)}

        self.record["aggregate"] = year("year's total, ", 0.0, np.inf)
        for row in self.record["layers"]:
            prefix = f"year's total in {layer_name(row['limit'], row['attachment'])}, "
            row["aggregate"] = year(prefix, row["attachment"], row["limit"])

    def add_ruin(self, capitals: Sequence[float], claim_rate: float, premium_rate: float) -> None:
        """Add the probability of ruin at each capital."""
        measured = risk.ruin_probability(
            self.source, np.array(capitals), claim_rate, premium_rate, full_output=True
        )
        labels = [f"ruin probability with capital {money(u)}" for u in capitals]
        pairs = zip(capitals, self._listed(measured, labels), strict=True)
        self.record["ruin"] = [{"capital": u, "probability": p} for u, p in pairs]

    def add_required_capital(self, target: float, claim_rate: float, premium_rate: float) -> None:
        """Add the capital at which the probability of ruin is `target`."""
        measured = risk.required_capital(
            self.source, target, claim_rate, premium_rate, full_output=True
        )
        label = f"capital for ruin probability {target:g}"
        (self.record["required_capital"],) = self._listed(measured, [label])

    def to_dict(self) -> Record:
        """The figures, with their warnings and notes."""
        remarks = self.result.source.remarks() if self.result else []
        notes = remarks if self.has_draws else [*remarks, _NO_INTERVALS]
        return self.record | {"warnings": list(dict.fromkeys(self.warnings)), "notes": notes}

    def as_text(self) -> str:
        """The figures for the terminal, warnings first."""
        record = self.to_dict()
        header = ("", "median", "95% interval") if self.has_draws else ("", "estimate")
        blocks = (
            paragraphs(*(f"Warning: {warning}" for warning in record["warnings"])),
            table(header, [row[: len(header)] for row in self.rows]),
            paragraphs(*record["notes"]),
        )
        return "\n\n".join(filter(None, blocks))
