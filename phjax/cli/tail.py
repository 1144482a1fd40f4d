"""`phjax tail`."""

import argparse
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import phjax
from phjax._errors import InputError
from phjax.cli import files, options, output, reading
from phjax.present.tail import tail_document
from phjax.present.wording import Record

if TYPE_CHECKING:
    from phjax.tail.order_statistics import BoundedPath

EXAMPLES = """example:
  phjax tail claims.csv --threshold 10 --plot tail.png"""
_GPD_LEVEL = 0.9  # the quantile that is the default threshold
_LEAST_EXCEEDANCES = 20  # that a default threshold leaves


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    reading.add_selection(parser, has_years=False)
    flag = options.Flags(parser, "the estimates")
    meaning = "default: the 90%% quantile for the GPD, and the largest sqrt(n) claims for Hill"
    flag("--threshold X", meaning, type=float)
    flag("--shift", "take the smallest loss off, for the eigenvalue plot")
    flag("--resamples N", "for the power law's test; default: 100", type=int, default=100)
    flag("--plot FILE.png", "draw the Hill, eigenvalue and KS panel")
    parser.set_defaults(run=run)


def _row(
    index: float | None,
    threshold: float,
    exceedances: float,
    interval: Sequence[object] = (None, None),
) -> Record:
    figure = {"estimate": index, "lower": interval[0], "upper": interval[1]}
    return {"tail_index": figure, "threshold": threshold, "exceedances": exceedances}


def _estimates(
    claims: "phjax.Claims", threshold: float, args: argparse.Namespace
) -> dict[str, Callable[[], Record]]:
    """Each method as a function that returns its row."""
    from phjax import tail

    def on_path(path: "BoundedPath") -> Record:
        # These take the tail for exactly Pareto. On a fixed share of the claims their bias
        # stays while their intervals shrink, so by default they use the largest √n.
        count = claims.weights[claims.losses > threshold].sum()
        if args.threshold is None:
            count = min(count, max(claims.n**0.5, _LEAST_EXCEEDANCES))
        i = path.at(count)
        interval = path.lower[i], path.upper[i]
        return _row(path.tail_index[i], path.thresholds[i], path.exceedances[i], interval)

    def peaks() -> Record:
        fitted = tail.gpd(claims, threshold)
        row = _row(fitted.tail_index, threshold, fitted.exceedances, fitted.interval("tail_index"))
        return row | {name: getattr(fitted, name) for name in ("shape", "scale", "log_likelihood")}

    def eigenvalue() -> Record:
        path = tail.eigenvalue_path(claims, args.shift)
        if path.stable is None:
            raise InputError("No stretch of thresholds is both steady and a good fit.")
        start = path.thresholds[path.at(path.stable[1])]
        return _row(path.estimate, start, path.stable[1]) | {"stable": path.stable}

    def power_law() -> Record:
        fitted = tail.power_law(claims, args.resamples, args.seed)
        row = _row(fitted.tail_index, fitted.xmin, fitted.exceedances)
        return row | {name: getattr(fitted, name) for name in ("ks", "p_value", "discrete")}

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
    files.check_outputs(args.file, args.plot)
    claims = reading.selected(args, reading.claims_from(args))
    estimates = {}
    skipped = {}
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
        with files.plot(args, (7, 8)) as figure:
            phjax.plots.tail_panel(claims, args.shift, ax=figure.subplots(3, sharex=True))
    record = {"read": args.read, "n": claims.n, **estimates, "skipped": skipped}
    return output.shown(args, record, lambda record: tail_document(record, reading.account(args)))
