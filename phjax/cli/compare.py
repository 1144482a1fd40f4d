"""`phjax compare`."""

import argparse
from typing import TYPE_CHECKING

from phjax.cli import options, output, reading

if TYPE_CHECKING:
    from phjax.comparison import Comparison

EXAMPLES = """examples:
  phjax compare claims.csv --plot fitters.png
  phjax compare claims.csv --family pareto --phases 5 --starts 50"""


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    options.add_model(parser)
    group = parser.add_argument_group("the comparison")
    group.add_argument(
        "--starts", type=int, default=20, metavar="N", help="random starts; default: 20"
    )
    group.add_argument(
        "--plot", metavar="FILE.png", help="draw the likelihood against steps and seconds"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> str:
    import phjax
    from phjax.comparison import PHASES

    options.check_outputs(args.file, args.plot)
    model, choices = options.chosen_model(args)
    claims, atoms = reading.claims_from(args), args.atoms
    if model is None:
        if "phases" in choices and choices["phases"] is None:
            choices["phases"] = PHASES
        model, atoms = phjax.select(claims, seed=args.seed, **choices).best, None
    comparison = phjax.compare(claims, model, seed=args.seed, atoms=atoms, starts=args.starts)
    if args.plot:
        with output.writing(args):
            _draw(comparison, args.plot)
    if not args.json:
        return f"{reading.account(args)}\n\n{comparison.summary()}"
    fitters = [trial._asdict() for trial in comparison.trials]
    return output.as_json(
        {
            "read": args.read,
            "n": claims.n,
            "model": comparison.em.model.name,
            "level": comparison.level,
            "warnings": comparison.warnings,
            "notes": comparison.em.source.remarks(),
            "methods": [row._asdict() for row in comparison.rows],
            "starts": args.starts,
            "best_log_likelihood": comparison.best_log_likelihood,
            "fitters": [{k: v for k, v in one.items() if k != "runs"} for one in fitters],
        }
    )


def _draw(comparison: "Comparison", path: str) -> None:
    from phjax import plots

    with output.drawing(path, (11, 4.5)) as figure:
        by_steps, by_seconds = figure.subplots(1, 2, sharey=True)
        plots.convergence(comparison, ax=by_steps)
        plots.convergence(comparison, against="seconds", ax=by_seconds)
        figure.suptitle(comparison.em.model.name)
