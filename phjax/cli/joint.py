"""`phjax fit` on several columns."""

import argparse
import itertools
from typing import TYPE_CHECKING

from phjax._errors import InputError
from phjax.cli import output, reading

if TYPE_CHECKING:
    from phjax.data.observations import JointClaims
    from phjax.results.fit import Fit
    from phjax.results.observed import ObservedFit
    from phjax.selection.ranking import Ranking

_MOST_PHASES = 3  # that are tried for a named family


def add(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("several columns, as --column Loss,ALAE")
    group.add_argument(
        "--shared-scale", action="store_true", help="the joint law whose extremes come together"
    )
    group.add_argument("--plot", metavar="FILE.png", help="draw the dependence")


def _searched(args: argparse.Namespace, claims: "JointClaims") -> "ObservedFit | Ranking":
    import phjax

    if args.mixture or args.components or args.atoms:
        raise InputError("A joint law takes no --mixture, --components or --atoms. Leave them out.")
    family, models = None if args.family == "auto" else args.family, None
    if family or args.shared_scale or args.phases is not None:
        sizes = range(1, _MOST_PHASES + 1) if args.phases is None else [args.phases]
        kinds = [args.shared_scale] if family or args.shared_scale else [True, False]
        models = [phjax.JointModel(family, p, is_shared) for is_shared in kinds for p in sizes]
    if models and len(models) == 1:
        return phjax.fit(claims, models[0], args.method, args.seed)
    return phjax.select(
        claims, models, criterion=args.criterion, method=args.method, seed=args.seed
    )


def _draw(fit: "Fit", names: list[str], path: str) -> None:
    from phjax import plots

    pairs = list(itertools.combinations(names, 2))
    with output.drawing(path, (10.0, 4.0 * len(pairs))) as figure:
        for pair, (left, right) in zip(
            pairs, figure.subplots(len(pairs), 2, squeeze=False), strict=True
        ):
            plots.joint_claims(fit, pair, ax=left)
            plots.dependence(fit, pair, ax=right)


def run(args: argparse.Namespace, claims: "JointClaims") -> str:
    import phjax
    from phjax.analysis import joint_tables
    from phjax.analysis.joint import joint_record
    from phjax.io import atomic

    searched, posterior = _searched(args, claims), None
    fit = searched.best if isinstance(searched, phjax.Ranking) else searched
    if args.bayes:
        posterior = phjax.posterior(claims, fit, seed=args.seed, max_seconds=args.max_seconds)
    if args.save:
        with output.writing(args):
            phjax.save(posterior or fit, args.save)
    record = joint_record(searched, posterior, args.levels, args.layer)
    record |= {"unit": args.unit} if args.unit else {}
    if args.plot:
        with output.writing(args):
            _draw(fit, claims.names, args.plot)
    if args.report:
        from phjax.report.page import joint_page

        read = " ".join([reading.account(args), *args.read["notes"]])
        with output.writing(args):
            atomic.write(
                args.report, joint_page(fit, record, reading.name(args), read, args.command_line)
            )
    record["notes"].insert(0, reading.account(args))
    return (
        output.as_json(record | {"read": args.read}) if args.json else joint_tables.as_text(record)
    )
