"""The command line. It imports no JAX until a command runs."""

import argparse
import atexit
import contextlib
import gc
import os
import shlex
import signal
import sys
from collections.abc import Sequence

from phjax import __version__
from phjax._errors import InputError
from phjax.cli import compare, fit, output, price, risk, tail
from phjax.runtime.threads import RARE_COLLECTIONS

_EXAMPLES = """examples:
  phjax demo                                   try it on simulated claims
  phjax fit claims.csv                         tail index, VaR and TVaR, with intervals
  phjax fit claims.csv --report r.html         the same, with a report for a reviewer
  phjax price claims.csv --layer 50xs30        a treaty layer's price, beside its burning cost
  phjax tail claims.csv                        estimates of the tail that need no model

Compiled code is kept in your cache folder. PHJAX_CACHE_DIR moves it; PHJAX_NO_CACHE=1 stops it."""
_COMMANDS = {
    "demo": ("the main job, on bundled simulated claims", fit.add_demo, None),
    "fit": ("fit a claims file: tail index, VaR and TVaR with intervals", fit.add, fit.EXAMPLES),
    "price": ("price treaty layers from a listing of claims by year", price.add, price.EXAMPLES),
    "compare": ("fitters side by side, from the same starts", compare.add, compare.EXAMPLES),
    "tail": ("Hill, the eigenvalue plot, a GPD and a power law", tail.add, tail.EXAMPLES),
    "risk": ("measures, layers, aggregate loss and ruin from a saved fit", risk.add, risk.EXAMPLES),
}


def parser() -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    root = argparse.ArgumentParser(
        "phjax", description="Model heavy-tailed losses.", epilog=_EXAMPLES, formatter_class=layout
    )
    root.add_argument("--version", action="version", version=f"phjax {__version__}")
    commands = root.add_subparsers(metavar="COMMAND", required=True)
    for name, (summary, add, examples) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=summary, epilog=examples, formatter_class=layout
        )
        add(command)
        command.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
        meaning = "default: a GPU if there is one and the job is large"
        devices = "auto", "cpu", "gpu"
        command.add_argument("--device", choices=devices, default="auto", help=meaning)
        meaning = "also print what the figures rest on"
        command.add_argument("--details", action="store_true", help=meaning)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return root


def _interrupted(*_: object) -> None:
    """Leave at once: threads may be inside compiled code, and files are replaced in one step."""
    with contextlib.suppress(OSError):
        os.write(2, b"\nphjax: interrupted\n")
    os._exit(130)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0; 2 for refused input or a failed write; 130 after Ctrl-C."""
    given = sys.argv[1:] if arguments is None else list(arguments)
    args = parser().parse_args(given or ["--help"])
    args.command_line = shlex.join(["phjax", *given])
    if arguments is None:
        signal.signal(signal.SIGINT, _interrupted)
        # Importing and tracing make millions of small objects, and collecting them slows a short
        # run. Those that are left at exit need no last search for cycles.
        gc.set_threshold(RARE_COLLECTIONS)
        atexit.register(gc.freeze)
        # The matrices are small, and BLAS's idle threads spin on the cores that the search needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if args.device == "cpu":
            os.environ["JAX_PLATFORMS"] = "cpu"  # or JAX would reserve most of a GPU's memory
    from phjax.runtime.devices import using

    args.faults = []
    try:
        with output.showing_progress(), output.showing_warnings(), using(args.device):
            text = args.run(args)
        output.show(text)
    except InputError as error:
        args.faults.append(error)
    for fault in args.faults:
        output.tell(f"phjax: error: {fault}")
    return 2 if args.faults else 0
