"""`phjax tail`."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from phjax._errors import InputError
from phjax._text import number, paragraphs, table
from phjax.cli import options, output, reading

if TYPE_CHECKING:
    from phjax.analysis.record import Record
    from phjax.data.claims import Claims

EXAMPLES = """example:
  phjax tail claims.csv --threshold 10 --plot tail.png"""
_GPD_LEVEL = 0.9  # the quantile that is the default threshold
_LEAST_EXCEEDANCES = 20  # that a default threshold leaves


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    group = parser.add_argument_group("the estimates")
    group.add_argument(
        "--threshold",
        type=float,
        metavar="X",
        help="default: the 90%% quantile for the GPD, and the largest sqrt(n) claims for Hill",
    )
    group.add_argument(
        "--shift", action="store_true", help="take the smallest loss off, for the eigenvalue plot"
    )
    group.add_argument(
        "--resamples",
        type=int,
        default=100,
        metavar="N",
        help="for the power law's test; default: 100",
    )
    group.add_argument("--plot", metavar="FILE.png", help="draw the Hill, eigenvalue and KS panel")
    parser.set_defaults(run=run)


def _estimates(
    claims: "Claims", threshold: float, args: argparse.Namespace
) -> dict[str, Callable[[], "Record"]]:
    """Each method as a function that returns its row."""
    from phjax import tail

    def row(index: Any, interval: Any, threshold: Any, count: Any, **more: Any) -> "Record":
        bounds = dict(zip(("estimate", "lower", "upper"), (index, *interval), strict=True))
        return {"tail_index": bounds, "threshold": threshold, "exceedances": count, **more}

    def on_path(path: Any) -> "Record":
        # These take the tail for exactly Pareto. On a fixed share of the claims their bias
        # stays while their intervals shrink, so by default they use the largest √n.
        count = claims.weights[claims.losses > threshold].sum()
        if args.threshold is None:
            count = min(count, max(claims.n**0.5, _LEAST_EXCEEDANCES))
        i = path.at(count)
        return row(
            path.tail_index[i],
            (path.lower[i], path.upper[i]),
            path.thresholds[i],
            path.exceedances[i],
        )

    def peaks() -> "Record":
        fitted = tail.gpd(claims, threshold)
        more = {name: getattr(fitted, name) for name in ("shape", "scale", "log_likelihood")}
        return row(
            fitted.tail_index, fitted.interval("tail_index"), threshold, fitted.exceedances, **more
        )

    def eigenvalue() -> "Record":
        path = tail.eigenvalue_path(claims, args.shift)
        if path.stable is None:
            raise InputError("No stretch of thresholds is both steady and a good fit.")
        start = path.thresholds[path.at(path.stable[1])]
        return row(path.estimate, (None, None), start, path.stable[1], stable=path.stable)

    def power_law() -> "Record":
        fitted = tail.power_law(claims, args.resamples, args.seed)
        return row(
            fitted.tail_index,
            (None, None),
            fitted.xmin,
            fitted.exceedances,
            ks=fitted.ks,
            p_value=fitted.p_value,
            discrete=fitted.discrete,
        )

    return {
        "gpd": peaks,
        "hill": lambda: on_path(tail.hill(claims)),
        "rank_size": lambda: on_path(tail.rank_size(claims)),
        "eigenvalue": eigenvalue,
        "power_law": power_law,
    }


def run(args: argparse.Namespace) -> str:
    import numpy as np

    from phjax._checks import checked_seed

    checked_seed(args.seed)
    options.check_outputs(args.file, args.plot)
    claims, estimates, skipped = reading.claims_from(args), {}, {}
    level = max(min(_GPD_LEVEL, 1 - _LEAST_EXCEEDANCES / claims.n), 0.0)
    default = np.quantile(claims.losses, level, weights=claims.weights, method="inverted_cdf")
    threshold = float(default) if args.threshold is None else args.threshold
    for name, method in _estimates(claims, threshold, args).items():
        try:
            estimates[name] = method()
        except InputError as error:
            if name == "gpd":  # too few exceedances for this are too few for any
                raise
            skipped[name] = str(error)
    if args.plot:
        _draw(claims, args)
    if args.json:
        return output.as_json({"read": args.read, "n": claims.n, **estimates, "skipped": skipped})
    return f"{claims.n:,.10g} claims\n{reading.account(args)}\n\n{_as_text(estimates, skipped)}"


def _as_text(estimates: dict[str, "Record"], skipped: dict[str, str]) -> str:
    from phjax.analysis.tables import cells

    titles = {
        "gpd": "GPD",
        "hill": "Hill",
        "rank_size": "rank-size regression",
        "eigenvalue": "eigenvalue plot",
        "power_law": "power law",
    }
    rows = [
        (titles[k], *cells(v["tail_index"]), number(v["threshold"]), f"{v['exceedances']:,.10g}")
        for k, v in estimates.items()
    ]
    notes = [
        f"GPD shape {number(estimates['gpd']['shape'])}, scale {number(estimates['gpd']['scale'])}."
    ]
    if "eigenvalue" in estimates:
        notes.append(
            "The eigenvalue plot is steadiest from {:,} to {:,} exceedances.".format(
                *estimates["eigenvalue"]["stable"]
            )
        )
    if estimates.get("power_law", {}).get("p_value") is not None:
        notes.append(
            f"The power law's p-value is {estimates['power_law']['p_value']:.2f}; above 0.1 it "
            "is plausible."
        )
    if estimates.get("power_law", {}).get("discrete"):
        notes.append("The amounts look like counts, so the power law is that of whole numbers.")
    if "hill" in estimates:
        notes.append(
            "Hill and rank-size intervals do not allow for bias, where the tail is not yet a power "
            "law. `phjax fit` gives one that does."
        )
    notes += [f"Left out, {titles[name]}: {why}" for name, why in skipped.items()]
    header = "method", "tail index", "95% interval", "threshold", "claims above"
    return f"{table(header, rows)}\n\n{paragraphs(*notes)}"


def _draw(claims: "Claims", args: argparse.Namespace) -> None:
    from phjax import plots

    with output.writing(args), output.drawing(args.plot, (7, 8)) as figure:
        plots.tail_panel(claims, args.shift, ax=figure.subplots(3, sharex=True))
