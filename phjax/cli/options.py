"""Flags that several commands share."""

import argparse
import contextlib
import functools
import math
import os
import re
import stat
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from phjax._errors import InputError

if TYPE_CHECKING:
    from phjax.data.claims import Claims
    from phjax.model.specification import Specification
    from phjax.results.fit import Fit
    from phjax.selection.ranking import Ranking

Group = argparse._ArgumentGroup
_STDIN, _STDOUT = 0, 1  # file descriptors


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers separated by commas") from None


def levels(text: str) -> list[float]:
    values = numbers(text)
    if not all(0 < level < 1 for level in values):
        raise argparse.ArgumentTypeError(
            "a level lies strictly between 0 and 1, as 0.995 for 99.5%"
        )
    return values


def layer(text: str) -> tuple[float, float]:
    """(limit, attachment) from LIMITxsATTACHMENT."""
    try:
        limit, attachment = map(float, re.split("xs", text, flags=re.IGNORECASE))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a layer. Write one as 50xs10") from None
    if not (limit > 0 and 0 <= attachment < math.inf):
        raise argparse.ArgumentTypeError(
            "a layer needs a limit above 0 and an attachment of 0 or more"
        )
    return limit, attachment


def size(text: str) -> int | None:
    try:
        return None if text.lower() == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def add_measures(group: Group, levels_of: str = "of VaR and TVaR") -> None:
    group.add_argument(
        "--levels",
        type=levels,
        default=[0.99, 0.995],
        metavar="P,Q",
        help=f"{levels_of}; default: 0.99,0.995",
    )
    group.add_argument(
        "--layer",
        type=layer,
        action="append",
        default=[],
        metavar="LIMITxsATTACHMENT",
        help="a layer to price; may be repeated",
    )


def add_model(parser: argparse.ArgumentParser) -> Group:
    group = parser.add_argument_group("the model")
    families = "ph, logph, pareto, weibull, lognormal, loglogistic, gompertz, gev or scale-mixture"
    group.add_argument(
        "--family",
        type=str.lower,
        default="auto",
        metavar="NAME|auto",
        help=f"a matrix law: {families}",
    )
    group.add_argument("--phases", type=size, metavar="N|auto", help="its size")
    mixtures = "burr, inverse-burr, gamma, inverse-gaussian, lognormal, weibull, pareto, gpd, ..."
    group.add_argument(
        "--mixture", type=str.lower, metavar="NAME", help=f"classical laws instead: {mixtures}"
    )
    group.add_argument("--components", type=size, metavar="K|auto", help="how many of them")
    group.add_argument(
        "--atoms", action="store_true", help="give a named model an atom at each heavy tie"
    )
    return group


def add_fitting(group: Group) -> None:
    group.add_argument(
        "--method", choices=("auto", "em", "gradient"), default="auto", help="the fitter"
    )
    group.add_argument(
        "--criterion",
        choices=("aic", "aicc", "bic", "cv"),
        default="bic",
        help="for choosing; default: bic",
    )
    group.add_argument(
        "--bayes",
        action="store_true",
        help="draw by NUTS: slower, and exact where the default approximates",
    )
    group.add_argument(
        "--max-seconds",
        type=float,
        default=600.0,
        metavar="N",
        help="after which the sampler stops, and says so; default: 600",
    )


def add_report(group: Group) -> None:
    group.add_argument("--report", metavar="FILE.html", help="write a report")
    group.add_argument("--unit", metavar="TEXT", help="of the amounts, such as 'EUR thousands'")


def chosen_search(args: argparse.Namespace) -> Callable[["Claims"], "Fit | Ranking"]:
    """A function that fits the model that the flags name, or chooses among those they allow."""
    import phjax

    model, choices = chosen_model(args)
    common = {"method": args.method, "seed": args.seed}
    if model is None:
        return functools.partial(phjax.select, criterion=args.criterion, **common, **choices)
    return functools.partial(phjax.fit, model=model, atoms=args.atoms, **common)


def chosen_model(args: argparse.Namespace) -> tuple["Specification | None", dict[str, Any]]:
    """The model that the flags name; or None, with the arguments for `select`."""
    import phjax

    if args.mixture:
        if args.family != "auto" or args.phases is not None:
            raise InputError(
                "--mixture names classical laws, and --family and --phases a matrix law. "
                "Give one kind."
            )
        if args.components is None:
            sizes = (1,) if args.mixture == "gev" else (1, 2, 3)
            return None, {"models": [phjax.MixtureModel(args.mixture, k) for k in sizes]}
        return phjax.MixtureModel(args.mixture, args.components), {}
    if args.components is not None:
        raise InputError("--components needs a family to mix. Add one, as in --mixture burr.")
    regression = getattr(args, "regression", "intensity")
    if regression != "intensity" and not (
        args.covariates and args.family != "auto" and args.phases
    ):
        raise InputError("--regression needs --covariates, --family and --phases. Give those too.")
    if args.family != "auto" and args.phases is not None:
        return phjax.Model(args.family, args.phases, regression=regression), {}
    return None, {
        "families": None if args.family == "auto" else [args.family],
        "phases": args.phases,
    }


def check_outputs(source: str | None, *paths: str | None) -> None:
    """Refuse, before any work, to write where that would fail or destroy the input."""
    from phjax.io.atomic import check_writable

    taken = {_identity(_STDIN if source == "-" else source)} if source else set()
    if _identity(_STDOUT) in taken:
        raise InputError("The output is redirected to the input file. Send it to another.")
    for path in filter(None, paths):
        if (target := _identity(str(check_writable(path)))) in taken:
            raise InputError(f"{path} is already the input or another output. Give another name.")
        taken.add(target)


def _identity(file: str | int) -> object:
    """A key that is equal for every name of one file, and for a descriptor that is open on it."""
    file = os.path.expanduser(file) if isinstance(file, str) else file
    with contextlib.suppress(OSError, ValueError):
        if stat.S_ISREG((status := os.stat(file)).st_mode):
            return status.st_dev, status.st_ino
    return file
