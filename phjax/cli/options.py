"""Flags that several commands share."""

import argparse
import math
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import phjax
from phjax._errors import InputError

if TYPE_CHECKING:
    from phjax.models.core.abstract import AbstractModel


class Flags:
    """A titled group of a command's flags. Calling it adds one."""

    def __init__(self, parser: argparse.ArgumentParser, title: str) -> None:
        self._group = parser.add_argument_group(title)

    def __call__(self, usage: str, meaning: str, **settings: Any) -> None:
        """Add a flag from its `usage`: "--atoms" for a switch, or "--seed N" for one with a value.

        The `settings` are those of `add_argument`. With `choices`, they stand for the value's name.
        """
        *names, last = usage.split()
        if names:
            self._group.add_argument(*names, metavar=last, help=meaning, **settings)
        else:
            action = "store" if "choices" in settings else "store_true"
            self._group.add_argument(last, action=action, help=meaning, **settings)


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


def sizes(text: str) -> list[int | None]:
    return [size(part) for part in text.split(",")]


def add_measures(flag: Flags, levels_of: str = "of VaR and TVaR") -> None:
    flag("--levels P,Q", f"{levels_of}; default: 0.99,0.995", type=levels, default=[0.99, 0.995])
    meaning = "a layer to price; may be repeated"
    flag("--layer LIMITxsATTACHMENT", meaning, type=layer, action="append", default=[])


def add_maximum_loss(flag: Flags) -> None:
    flag("--maximum-loss X", "no claim costs more: a larger loss counts as X", type=float)


def add_increased_limits(flag: Flags) -> None:
    meaning = "give the factor of each limit over the first"
    flag("--increased-limits BASIC,A,B", meaning, type=numbers)


def add_return_periods(flag: Flags) -> None:
    meaning = "what a year's largest claim, and its total, pass once in so many years"
    flag("--return-periods 10,100,200", meaning, type=numbers, default=())


def add_model(parser: argparse.ArgumentParser, several_sizes: bool = False) -> Flags:
    kind, more = (sizes, "; or several, as 2,3,5") if several_sizes else (size, "")
    flag = Flags(parser, "the model")
    families = (
        "ph, logph, pareto, weibull, lognormal, loglogistic, gompertz, gev, scale-mixture or "
        "piecewise-pareto"
    )
    flag("--family NAME|auto", f"a matrix law: {families}", type=str.lower, default="auto")
    flag("--phases N|auto", f"its size{more}", type=kind)
    mixtures = "burr, inverse-burr, gamma, inverse-gaussian, lognormal, weibull, pareto, gpd, ..."
    flag("--mixture NAME", f"classical laws instead: {mixtures}", type=str.lower)
    flag("--components K|auto", f"how many of them{more}", type=kind)
    flag("--atoms", "give a named model an atom at each heavy tie")
    return flag


def add_fitting(flag: Flags) -> None:
    flag("--method", "the fitter", choices=("auto", "em", "gradient"), default="auto")
    criteria = "aic", "aicc", "bic", "cv"
    flag("--criterion", "for choosing; default: bic", choices=criteria, default="bic")
    flag("--bayes", "draw by NUTS: slower, and exact where the default approximates")
    meaning = "after which the sampler stops, and says so; default: 600"
    flag("--max-seconds N", meaning, type=float, default=600.0)


def add_report(flag: Flags) -> None:
    flag("--report FILE.html", "write a report")
    flag("--unit TEXT", "of the amounts, such as 'EUR thousands'")


def chosen_analysis(args: argparse.Namespace) -> "Callable[[phjax.Claims], phjax.Analysis]":
    """A function that analyses claims by the model that the flags name, or those they allow."""
    model, choices = chosen_model(args)
    common = {"method": args.method, "seed": args.seed}

    def analysed(claims: "phjax.Claims") -> "phjax.Analysis":
        if model is None:
            searched = phjax.select(claims, criterion=args.criterion, **common, **choices)
        else:
            searched = phjax.fit(claims, model, atoms=args.atoms, **common)
        return phjax.analyse(
            claims, searched, bayes=args.bayes, seed=args.seed, max_seconds=args.max_seconds
        )

    return analysed


def chosen_model(args: argparse.Namespace) -> tuple["AbstractModel | None", dict[str, Any]]:
    """The model that the flags name; or None, with the arguments for `select`."""
    regression = getattr(args, "regression", "intensity")
    is_named = args.components if args.mixture else args.family != "auto" and args.phases
    if regression != "intensity" and not (args.covariates and is_named):
        raise InputError(
            "--regression needs --covariates, --family and --phases; or --mixture and --components "
            "in place of those two. Give them too."
        )
    if args.mixture:
        if args.family != "auto" or args.phases is not None:
            raise InputError(
                "--mixture names classical laws, and --family and --phases a matrix law. "
                "Give one kind."
            )
        if args.components is None:
            counts = (1,) if args.mixture == "gev" else (1, 2, 3)
            return None, {"models": [phjax.MixtureModel(args.mixture, k) for k in counts]}
        model = phjax.MixtureModel(args.mixture, args.components)
        return model if regression == "intensity" else phjax.Regression(model, regression), {}
    if args.components is not None:
        raise InputError("--components needs a family to mix. Add one, as in --mixture burr.")
    if args.family != "auto" and args.phases is not None:
        return phjax.Model(args.family, args.phases, regression=regression), {}
    families = None if args.family == "auto" else [args.family]
    return None, {"families": families, "phases": args.phases}
