"""`phjax fit` on several columns."""

import argparse
import dataclasses
import itertools

import phjax
from phjax._errors import InputError
from phjax.cli import files, output, reading
from phjax.present.joint import joint_document

_MOST_PHASES = 3  # that are tried for a named family


def _searched(args: argparse.Namespace, claims: "phjax.JointClaims") -> "phjax.Fit | phjax.Ranking":
    if args.mixture or args.components or args.atoms:
        raise InputError("A joint law takes no --mixture, --components or --atoms. Leave them out.")
    family = None if args.family == "auto" else args.family
    models = None
    if family or args.shared_scale or args.phases is not None:
        sizes = range(1, _MOST_PHASES + 1) if args.phases is None else [args.phases]
        kinds = [args.shared_scale] if family or args.shared_scale else [True, False]
        models = [phjax.JointModel(family, p, is_shared) for is_shared in kinds for p in sizes]
    if models and len(models) == 1:
        return phjax.fit(claims, models[0], args.method, args.seed)
    return phjax.select(
        claims, models, criterion=args.criterion, method=args.method, seed=args.seed
    )


def _draw(args: argparse.Namespace, fit: "phjax.Fit", names: list[str]) -> None:
    pairs = list(itertools.combinations(names, 2))
    with files.plot(args, (10.0, 4.0 * len(pairs))) as figure:
        rows = figure.subplots(len(pairs), 2, squeeze=False)
        for pair, (left, right) in zip(pairs, rows, strict=True):
            phjax.plots.joint_claims(fit, pair, ax=left)
            phjax.plots.dependence(fit, pair, ax=right)


def run(args: argparse.Namespace, claims: "phjax.JointClaims") -> str:
    from phjax.workflows.analysis.joint_tails import checked_expenses

    expenses = checked_expenses(claims, args.expenses)
    analysis = phjax.analyse(
        claims,
        _searched(args, claims),
        bayes=args.bayes,
        seed=args.seed,
        max_seconds=args.max_seconds,
        expenses=expenses,
    )
    fit = analysis.fit
    if args.save:
        with files.writing(args):
            saved = dataclasses.replace(analysis.posterior, fit=fit) if args.bayes else fit
            phjax.save(saved, args.save)
    record = analysis.to_dict(args.levels, args.layer)
    record |= {"unit": args.unit} if args.unit else {}
    if args.plot:
        _draw(args, fit, claims.names)
    if args.report:
        from phjax.report.pages import joint_report

        with files.writing(args):
            files.write_report(args, joint_report(fit, record, reading.origin(args)))
    record |= {"notes": [reading.account(args), *record["notes"]], "read": args.read}
    return output.shown(args, record, joint_document)
