"""`phjax compare`."""

import argparse

import phjax
from phjax.cli import files, options, output, reading

EXAMPLES = """examples:
  phjax compare claims.csv --plot fitters.png
  phjax compare claims.csv --family pareto --phases 5 --starts 50"""


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    options.add_model(parser)
    flag = options.Flags(parser, "the comparison")
    flag("--starts N", "random starts; default: 20", type=int, default=20)
    flag("--plot FILE.png", "draw the likelihood against steps and seconds")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> str:
    from phjax.workflows.comparison import PHASES

    files.check_outputs(args.file, args.plot)
    model, choices = options.chosen_model(args)
    claims = reading.claims_from(args)
    atoms = args.atoms
    if model is None:
        if "phases" in choices and choices["phases"] is None:
            choices["phases"] = PHASES
        model = phjax.select(claims, seed=args.seed, **choices).best
        atoms = None
    comparison = phjax.compare(claims, model, seed=args.seed, atoms=atoms, starts=args.starts)
    if args.plot:
        with files.plot(args, (11, 4.5)) as figure:
            by_steps, by_seconds = figure.subplots(1, 2, sharey=True)
            phjax.plots.convergence(comparison, ax=by_steps)
            phjax.plots.convergence(comparison, against="seconds", ax=by_seconds)
            figure.suptitle(comparison.em.model.name)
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
