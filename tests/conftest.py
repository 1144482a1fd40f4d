import csv
import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import phjax  # noqa: F401  (turns on float64)

# The suite's time goes on compiling, which is several times as fast without the back end's
# optimiser. The workers take every core, so there is no gain in splitting a program among threads.
QUICK_COMPILING = [
    "--xla_backend_optimization_level=0",
    "--xla_llvm_disable_expensive_passes=true",
    "--xla_cpu_parallel_codegen_split_count=1",
]
if version("jaxlib").startswith("0.10."):  # later versions abort on this flag
    QUICK_COMPILING.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(QUICK_COMPILING))
gc.set_threshold(50_000)  # tracing makes many small objects, and few of them are in cycles
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("PHJAX_CACHE_DIR", str(Path(__file__).resolve().parents[1] / ".cache"))
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", os.environ["PHJAX_CACHE_DIR"])
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _free_compiled_code():
    """Each compiled program holds memory maps, and Linux allows a process only 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if "jax" in sys.modules and maps.exists() and maps.read_bytes().count(b"\n") > 25_000:
        sys.modules["jax"].clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    """The path of a file under ../shared; the test is skipped where it is absent."""

    def path(name):
        if not (SHARED / name).exists():
            pytest.skip(f"../shared/{name} is absent")
        return SHARED / name

    return path


@pytest.fixture(scope="session")
def column(shared):
    """One numeric column of a file under ../shared/data."""

    def read(file, name):
        with shared(f"data/{file}").open() as lines:
            return np.array([float(row[name]) for row in csv.DictReader(lines)])

    return read


@pytest.fixture(scope="session")
def danish(column):
    return column("danish.csv", "Loss")
