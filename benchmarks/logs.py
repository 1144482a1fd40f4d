"""Studies that can be stopped and resumed: each case's result is a line of a log."""

import gc
import json
from pathlib import Path

import jax


def read_log(path):
    """Results by case. A line that a crash cut short is done again."""
    lines = path.read_text().splitlines() if path.exists() else []
    rows = [json.loads(line) for line in lines if line.endswith("}")]
    return {tuple(row["case"]): row for row in rows}


def free_compiled_code():
    """Each compiled program holds memory maps, and Linux allows a process only 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


def resumed(path, trial, cases):
    """Log `trial(*case)` for each case that is not done. Then all that the log holds, by case."""
    done = read_log(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    for case in cases:
        if case not in done:
            line = json.dumps({"case": case, **trial(*case)})
            with path.open("a") as log:
                log.write(f"\n{line}")
            free_compiled_code()
    return read_log(path)
