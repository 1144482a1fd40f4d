"""`phjax compare`."""

import argparse
from typing import TYPE_CHECKING

import phjax
from phjax.cli import files, options, output, reading
from phjax.present.comparison import comparison_text

if TYPE_CHECKING:
    from phjax.workflows.comparison.result import Comparison
    from phjax.workflows.comparison.study import OneModel

EXAMPLES = """examples:
  phjax compare claims.csv --plot fitters.png
  phjax compare claims.csv --family pareto --phases 2,3,5 --fitters plain-em,adam --runs runs.csv"""
_PANELS = "steps", "evaluations", "seconds"


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    options.add_model(parser, several_sizes=True)
    flag = options.Flags(parser, "the comparison")
    names = "plain-em, accelerated-em, quasi-newton, adam, l-bfgs or nuts"
    meaning = f"any of {names}; default: all but quasi-newton"
    flag("--fitters A,B", meaning, type=lambda text: text.split(","))
    flag("--starts N", "random starts; default: 20", type=int, default=20)
    flag("--max-steps N", "from one start; default: 5000", type=int, default=5000)
    flag("--runs FILE.csv", "write a row for each model, fitter and start")
    flag("--plot FILE.png", "draw the likelihood against steps, evaluations and seconds")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> str:
    from phjax.workflows.comparison.entrants import entrants
    from phjax.workflows.comparison.study import PHASES

    files.check_outputs(args.file, args.plot, args.runs)
    if args.fitters:  # refuse a wrong name before the search for a model
        entrants(args.fitters, max_steps=1)
    named = [
        options.chosen_model(argparse.Namespace(**vars(args) | {"phases": p, "components": k}))
        for p in args.phases or [None]
        for k in args.components or [None]
    ]
    claims = reading.claims_from(args)
    models: list[OneModel] = []
    for model, choices in named:
        if "phases" in choices and choices["phases"] is None:
            choices["phases"] = PHASES
        models.append(model or phjax.select(claims, seed=args.seed, **choices).best)
    study = phjax.compare(
        claims,
        models,
        fitters=args.fitters,
        max_steps=args.max_steps,
        starts=args.starts,
        seed=args.seed,
        atoms=args.atoms if all(model for model, _ in named) else None,
    )
    if args.runs:
        files.write(args, args.runs, study.runs.write_csv().encode())
    if args.plot:
        _draw(args, study)
    if args.json:
        return output.as_json({"read": args.read} | study._record())
    return f"{reading.account(args)}\n\n{comparison_text(study._record(), 'claim', args.details)}"


def _draw(args: argparse.Namespace, study: "Comparison") -> None:
    """A row of panels for each model."""
    with files.plot(args, (13, 4 * len(study))) as figure:
        grid = figure.subplots(len(study), len(_PANELS), sharey="row", squeeze=False)
        for name, row in zip(study.fits, grid, strict=True):
            for cost, ax in zip(_PANELS, row, strict=True):
                phjax.plots.convergence(study[name], against=cost, ax=ax)
            for ax in row[1:]:
                ax.set_ylabel("")
                ax.get_legend().remove()
            row[1].set_title(name)
