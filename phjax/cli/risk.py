"""`phjax risk`."""

import argparse
import dataclasses
from typing import Any

from phjax._errors import InputError
from phjax._text import layer_name, number, paragraphs, percent, table
from phjax.cli import options, output

EXAMPLES = """examples:
  phjax risk model.phjax --levels 0.995,0.999 --layer 50xs10
  phjax risk model.phjax --claim-rate 197 --layer 50xs10
  phjax risk model.phjax --claim-rate 197 --premium-rate 900 --capital 2000 --ruin-target 0.01"""


def add(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "saved", metavar="SAVED", help="a file from phjax fit --save, or phjax.save"
    )
    options.add_measures(group := parser.add_argument_group("one claim"))
    group.add_argument(
        "--increased-limits",
        type=options.numbers,
        metavar="BASIC,A,B",
        help="give the factor of each limit over the first",
    )
    group = parser.add_argument_group("a year's claims")
    group.add_argument(
        "--claim-rate",
        "--frequency",
        type=float,
        metavar="X",
        help="claims a year; adds the aggregate loss",
    )
    group.add_argument(
        "--claim-variance", type=float, metavar="X", help="of their number, if it is above the mean"
    )
    group.add_argument("--premium-rate", type=float, metavar="X", help="premium a year, for ruin")
    group.add_argument(
        "--capital",
        type=options.numbers,
        metavar="U,V",
        help="give the probability of ruin at these",
    )
    group.add_argument(
        "--ruin-target", type=float, metavar="P", help="give the capital for this probability"
    )
    parser.set_defaults(run=run)


def _check(args: argparse.Namespace) -> None:
    ruin = args.capital is not None or args.ruin_target is not None
    if ruin != (args.premium_rate is not None) or (ruin and args.claim_rate is None):
        raise InputError("Ruin needs --claim-rate, --premium-rate, and --capital or --ruin-target.")
    if args.claim_variance is not None and (args.claim_rate is None or ruin):
        raise InputError(
            "--claim-variance goes with --claim-rate, and not with ruin, whose claims are Poisson."
        )


def run(args: argparse.Namespace) -> str:
    import numpy as np

    import phjax
    from phjax import risk
    from phjax.analysis.record import estimate
    from phjax.analysis.result import AnalysedFit
    from phjax.analysis.tables import cells
    from phjax.risk.sources import contents, is_posterior

    _check(args)
    source = phjax.load(args.saved)
    source = source.analysis if isinstance(source, AnalysedFit) else source
    source = source.best if isinstance(source, phjax.Ranking) else source
    result = None if isinstance(source, phjax.Distribution) else source
    posterior, levels = is_posterior(source), np.array(args.levels)
    rows = []
    warnings: list[str] = list(result.warnings) if result else []
    if contents(source).portfolio:
        warnings.append(
            "These figures are for the reference risk, with mean covariates and the commonest "
            "levels, and not for the portfolio. `phjax fit` and `phjax price` give that."
        )

    def figures(measured: Any, labels: list[str]) -> list[dict[str, Any]]:
        warnings.extend(measured.reasons)
        columns = (
            (measured.value, measured.lower, measured.upper) if posterior else (measured.value,)
        )
        each = list(map(estimate, *map(np.ravel, columns)))
        rows.extend((label, *cells(one)) for label, one in zip(labels, each, strict=True))
        return each

    def measures(prefix: str, var: Any, tvar: Any) -> list[dict[str, Any]]:
        named = (
            figures(measured, [f"{prefix}{name} {percent(q)}" for q in levels])
            for name, measured in (("VaR", var), ("TVaR", tvar))
        )
        return [
            {"level": q, "var": a, "tvar": b} for q, a, b in zip(args.levels, *named, strict=True)
        ]

    both = (
        f(source, levels, full_output=True) for f in (risk.value_at_risk, risk.tail_value_at_risk)
    )
    record: dict[str, Any] = {"risk": measures("", *both), "layers": []}
    names = [layer_name(*layer) for layer in args.layer]
    for name, (limit, attachment) in zip(names, args.layer, strict=True):
        (cost,) = figures(
            risk.layer_cost(source, attachment, limit, full_output=True),
            [f"cost per claim, {name}"],
        )
        record["layers"].append({"limit": limit, "attachment": attachment, "cost": cost})
    if limits := args.increased_limits:
        measured = risk.increased_limit_factor(
            source, np.array(limits), limits[0], full_output=True
        )
        each = figures(measured, [f"increased-limit factor at {number(x, 8)}" for x in limits])
        record["increased_limits"] = [
            {"limit": limit, "factor": factor} for limit, factor in zip(limits, each, strict=True)
        ]
        if result and result.source.start:
            warnings.append(
                f"The factors leave out every loss under {number(result.source.start, 8)}, so for "
                "a whole portfolio they are too high."
            )
    if args.claim_rate is not None:
        counts = (
            args.claim_rate
            if args.claim_variance is None
            else risk.NegativeBinomial(args.claim_rate, args.claim_variance)
        )
        for name, layer in [("", None), *zip(names, record["layers"], strict=True)]:
            terms = {k: layer[k] for k in ("attachment", "limit")} if layer else {}
            total, prefix = (
                risk.aggregate(source, counts, **terms),
                f"year's total{f' in {name}' * bool(name)}, ",
            )
            # From every draw, as the cost of a claim is; the quantiles use fewer.
            cost = risk.layer_cost(
                source, **{"attachment": 0, "limit": np.inf} | terms, full_output=True
            )
            mean = {
                k: x * args.claim_rate
                for k in ("value", "lower", "upper")
                if (x := getattr(cost, k)) is not None
            }
            layer_figures = {
                "mean": figures(dataclasses.replace(cost, **mean), [prefix + "mean"])[0]
            }
            both = (
                total.quantile(levels, full_output=True),
                total.tail_value_at_risk(levels, full_output=True),
            )
            (layer or record)["aggregate"] = layer_figures | {"risk": measures(prefix, *both)}
    rates: tuple[Any, Any] = args.claim_rate, args.premium_rate
    if args.capital is not None:
        measured = risk.ruin_probability(source, np.array(args.capital), *rates, full_output=True)
        each = figures(
            measured, [f"ruin probability with capital {number(u, 8)}" for u in args.capital]
        )
        record["ruin"] = [
            {"capital": u, "probability": p} for u, p in zip(args.capital, each, strict=True)
        ]
    if args.ruin_target is not None:
        measured = risk.required_capital(source, args.ruin_target, *rates, full_output=True)
        record["required_capital"] = figures(
            measured, [f"capital for ruin probability {args.ruin_target:g}"]
        )[0]

    notes = result.source.remarks() if result else []
    notes += (
        []
        if posterior
        else ["A saved fit has no intervals. To get them, name no model, or add --bayes."]
    )
    warnings = list(dict.fromkeys(warnings))
    if args.json:
        return output.as_json({**record, "warnings": warnings, "notes": notes})
    columns = 3 if posterior else 2
    body = table(
        ("", "median" if posterior else "estimate", "95% interval")[:columns],
        [row[:columns] for row in rows],
    )
    blocks = (
        paragraphs(*(f"Warning: {w}" for w in warnings)),
        body,
        paragraphs(*notes),
    )
    return "\n\n".join(filter(None, blocks))
