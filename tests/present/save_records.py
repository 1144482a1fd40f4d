"""Writes saved/ again: each command's JSON and text, on phjax's simulated claims.

Run `python tests/present/save_records.py [NAME ...]` when a record's keys or its wording change,
and read the difference. All take about six minutes. The risk sheets need "named" and "bayes".
"""

import contextlib
import io
import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import phjax
from phjax.cli.main import main

SAVED = Path(__file__).resolve().parent / "saved"
PARETO, LAYER = "claims.csv --column Loss --family pareto --phases 1", "--layer 2e5xs1e5"
COMMANDS = {
    "named": f"fit {PARETO} --save named.phjax",
    "default": f"fit claims.csv --column Loss {LAYER} --unit EUR",
    "bayes": f"fit {PARETO} --bayes --save bayes.phjax",
    "regression": f"fit {PARETO} --covariates Line {LAYER}",
    "risks": f"fit claims.csv --column Loss --covariates Line,Year --phases 1 {LAYER}",
    "groups": f"fit {PARETO} --by Line {LAYER}",
    "pooled": f"fit {PARETO} --by Line --bayes",
    "joint": f"fit claims.csv --column Loss,ALAE --shared-scale --phases 1 {LAYER} --expenses ALAE",
    "joint_default": f"fit claims.csv --column Loss,ALAE --phases 1 {LAYER}",
    "quote": f"price {PARETO} --inflation 3% --layer 1e5xs1e5 --reinstatements 100%,free "
    "--layer 8e5xs2e5 --unit EUR",
    "risk": f"risk named.phjax {LAYER} --increased-limits 1e5,1e6 --claim-rate 5 "
    "--premium-rate 2e5 --capital 0,1e6 --ruin-target 0.05",
    "risk_of_draws": f"risk bayes.phjax {LAYER} --increased-limits 1e5,1e6",
    "tail": "tail claims.csv --column Loss --resamples 5",
}


def claims_file():
    rng, losses = np.random.default_rng(0), phjax.datasets.example().losses[:600]
    lines = rng.choice(["fire", "motor", "marine"], losses.size, p=[0.5, 0.4, 0.1])
    years = rng.integers(2016, 2025, losses.size)
    expenses = 1 + losses**0.7 * rng.lognormal(0, 1, losses.size)
    rows = map("{},{},{:.0f},{:.0f}".format, years, lines, losses, expenses)
    return "\n".join(["Year,Line,Loss,ALAE", *rows])


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(command.split()) == 0
    return output.getvalue()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("claims.csv").write_text(claims_file())
        for name in sys.argv[1:] or COMMANDS:
            record = json.loads(printed(f"{COMMANDS[name]} --json"))
            (SAVED / f"{name}.json").write_text(json.dumps(record, separators=(",", ":")) + "\n")
            (SAVED / f"{name}.txt").write_text(printed(COMMANDS[name]), encoding="utf-8")
