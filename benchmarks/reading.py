"""Time and peak memory of `read_claims`, beside `pandas.read_csv`, each in a fresh process.

Run as `python benchmarks/reading.py [ROWS]`. Times leave out the imports. Unix only.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

READERS = {
    "phjax": ("from phjax import read_claims", "read_claims({path!r}, dates={dates})"),
    "pandas": ("from pandas import read_csv", "read_csv({path!r})"),
}


def write(path, rows, style):
    """A block of 10,000 claims at most, repeated."""
    rng = np.random.default_rng(0)
    size = min(rows, 10_000)
    days = np.datetime64("2015-01-01") + rng.integers(3653, size=size)
    losses = rng.lognormal(9, 1.5, size)
    block = "".join(f"{day},{style.format(loss)}\n" for day, loss in zip(days, losses, strict=True))
    with path.open("w") as file:
        file.write("Date,Loss\n")
        file.writelines([block] * (rows // size))


def measure(imports, call):
    code = f"{imports}; from time import process_time as t; began = t(); {call}; print(t() - began)"
    child = subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {code}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return float(child.stdout.read()), megabytes


def main():
    large = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000_000
    cases = [(2_000, "{:.2f}", None), (large, "{:.2f}", None), (large, '"${:,.2f}"', True)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "claims.csv"
        for rows, style, dates in cases:
            write(path, rows, style)
            print(f"{rows:,} rows like {style.format(1204.5)}, dates={dates}")
            for name, (imports, call) in READERS.items():
                seconds, megabytes = measure(imports, call.format(path=str(path), dates=dates))
                print(f"  {name:7}{seconds:6.1f} CPU s{megabytes:7.0f} MB", flush=True)


if __name__ == "__main__":
    main()
