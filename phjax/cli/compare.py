"""`phjax compare`."""

import argparse

from phjax.cli import options, output, reading

EXAMPLES = """example:
  phjax compare claims.csv --family pareto --phases 3"""


def add(parser: argparse.ArgumentParser) -> None:
    reading.add_arguments(parser)
    options.add_model(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> str:
    import phjax

    model, choices = options.chosen_model(args)
    claims, atoms = reading.claims_from(args), args.atoms
    if model is None:
        best = phjax.select(claims, seed=args.seed, **choices).best
        claims, model, atoms = best.claims, best.model, list(best.source.atoms)
    found = phjax.compare(claims, model, seed=args.seed, atoms=atoms)
    if not args.json:
        return found.summary()
    warnings = list(dict.fromkeys(found.em.warnings + found.nuts.warnings))
    rows = [row._asdict() for row in found.rows]
    return output.as_json(
        {
            "n": claims.n,
            "model": model.name,
            "level": found.level,
            "warnings": warnings,
            "methods": rows,
        }
    )
