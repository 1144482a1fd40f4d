"""Stored programs: they save the tracing, and nothing that befalls them changes an answer."""

import ast
import contextlib
import importlib
import inspect
import io
import os
import shutil
import stat
import subprocess
import sys
import tokenize
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache
from scipy import stats

import phjax
from phjax.inference.stacked import over_laws
from phjax.present.document import Origin
from phjax.runtime import cache as _cache
from phjax.runtime import program_keys as _program_keys
from phjax.runtime.programs import cached_jit


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty store. JAX's own cache is off, since a program found there is not stored again."""
    monkeypatch.setenv("PHJAX_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("PHJAX_NO_CACHE", raising=False)
    was_on = jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    yield tmp_path / "programs"
    jax.config.update("jax_enable_compilation_cache", was_on)
    compilation_cache.reset_cache()


def fresh(traces, factor=2.0, module="phjax.example"):
    """A program as a new process would have it."""

    def scaled(x):
        traces.append(x.shape)
        return {"value": factor * x}

    scaled.__module__ = module
    return cached_jit(scaled, made_from=factor)


def test_a_stored_program_is_not_traced_again(home):
    traces = []
    for _ in range(3):
        assert fresh(traces)(np.ones(2))["value"].tolist() == [2, 2]
    assert traces == [(2,)]
    assert stat.S_IMODE(home.stat().st_mode) == 0o700
    assert [stat.S_IMODE(path.stat().st_mode) for path in home.iterdir()] == [0o600]


def test_whatever_shapes_a_program_is_in_its_key(home, monkeypatch):
    traces = []
    fresh(traces)(np.ones(2))
    assert fresh(traces, 3.0)(np.ones(2))["value"].tolist() == [3, 3]
    assert fresh(traces)(np.ones(3))["value"].shape == (3,)
    assert fresh(traces)(np.ones(2, np.float32))["value"].dtype == np.float32
    monkeypatch.setattr(_program_keys, "_environment", lambda: b"an upgrade")
    fresh(traces)(np.ones(2))
    assert len(traces) == 5


@pytest.mark.parametrize(
    ("setting", "value", "traced"),
    [
        ("jax_random_seed_offset", 1, 2),
        ("jax_optimization_level", "O1", 2),
        ("jax_cpu_flush_subnormals", False, 2),
        ("jax_log_compiles", True, 1),
    ],
)
def test_a_setting_that_may_change_code_is_in_the_key(home, request, setting, value, traced):
    if setting not in jax.config.values:
        pytest.skip(f"this JAX has no {setting}")
    traces, before = [], jax.config.values[setting]
    request.addfinalizer(lambda: jax.config.update(setting, before))
    fresh(traces)(np.ones(2))
    jax.config.update(setting, value)
    fresh(traces)(np.ones(2))
    assert len(traces) == traced


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_nothing(home, monkeypatch, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(_cache, "_seal", fail)
    with contextlib.suppress(KeyboardInterrupt):
        _cache.write("key", b"code")
    assert not list(home.iterdir())


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(path.read_bytes()[:99] + b"?!" + path.read_bytes()[101:]),
        lambda path: path.chmod(0o666),
        lambda path: (path.unlink(), path.mkdir()),
    ],
    ids=["emptied", "cut short", "altered", "open to others", "a folder"],
)
def test_a_doubtful_entry_is_compiled_again(home, harm):
    traces = []
    fresh(traces)(np.ones(2))
    harm(next(home.iterdir()))
    assert fresh(traces)(np.ones(2))["value"].tolist() == [2, 2]
    assert len(traces) == 2


def test_the_folder_may_be_unusable_or_turned_off(home, monkeypatch):
    home.write_text("in the way")
    assert fresh([])(np.ones(1))["value"] == 2
    home.unlink()
    monkeypatch.setenv("PHJAX_NO_CACHE", "1")
    assert fresh([])(np.ones(1))["value"] == 2
    assert not home.exists()


def test_the_longest_unused_entries_make_room(home, monkeypatch):
    monkeypatch.setattr(_cache, "MAX_BYTES", 3500)
    for age, key in enumerate("abc"):
        _cache.write(key, os.urandom(1000))
        os.utime(home / f"{key}.program", (age, age))
    assert _cache.read("a")
    _cache.write("d", os.urandom(1000))
    assert sorted(path.stem for path in home.iterdir()) == ["a", "c", "d"]


def test_writers_may_race(home):
    contents = [bytes([i]) * 100_000 for i in range(8)]

    def rewritten(content):
        _cache.write("key", content)
        return _cache.read("key")

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(rewritten, contents * 10)) <= set(contents)


def test_a_users_code_is_never_stored(home):
    """Its name would be the key, and its text may change between runs."""
    laws = jax.tree.map(lambda x: np.array([x]), phjax.distributions.Pareto(2.0, 1.0))
    before = set(home.glob("*"))
    assert over_laws(users_function, laws, size=1) == 4
    assert set(home.glob("*")) == before


UNKEYED = "cli/main", "present/fit", "report/pages", "plots/fits", "io/atomic", "data/read/names"


def test_only_numerical_code_is_in_the_key(tmp_path):
    package = shutil.copytree(
        Path(phjax.__file__).parent, tmp_path / "phjax", ignore=shutil.ignore_patterns("*.pyc")
    )

    def digest():
        return _program_keys.digest_of(_program_keys.keyed_sources(package))

    def is_changed_by(module, old, new):
        path, before = package / f"{module}.py", digest()
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return digest() != before

    assert _program_keys._environment().endswith(digest())
    for module in UNKEYED:
        assert not is_changed_by(module, "\ndef ", "\nEDITED = 1\ndef ")
    for module in ("data/claims", "numerics/chain", "runtime/programs", "_text", "__init__"):
        assert not is_changed_by(module, '"""', '"""A "new" # line.\n\n')
        assert not is_changed_by(module, "\nimport ", "\n\n# It's new.\nimport ")
        assert is_changed_by(module, "\nimport ", "\nEDITED = '# 1'\nimport ")
        assert not is_changed_by(module, "'# 1'", "'# 1'  # a remark")
        assert is_changed_by(module, "'# 1'", "'# 2'")


def test_nothing_but_comments_and_docstrings_is_left_out_of_the_key():
    """Python's own parser is the oracle. A triple-quoted value must not begin a line."""
    for name, source in _program_keys.keyed_sources(Path(phjax.__file__).parent).items():
        lines = source.splitlines()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", 0), str):
                lines[node.lineno - 1 : node.end_lineno] = [b""] * (
                    node.end_lineno - node.lineno + 1
                )
        assert tokens(_program_keys.code_alone(source)) == tokens(b"\n".join(lines)), name


def tokens(source):
    every = tokenize.tokenize(io.BytesIO(source.strip() + b"\n").readline)
    return [one.string for one in every if one.type not in (tokenize.COMMENT, tokenize.NL)]


@pytest.mark.parametrize("path", UNKEYED)
def test_code_that_is_in_no_key_is_never_stored(home, path):
    """Whether it is the program's own function, or a function, class or object that it holds."""
    module = importlib.import_module("phjax." + path.replace("/", "."))
    own = [x for x in vars(module).values() if getattr(x, "__module__", "") == module.__name__]
    function = next(filter(inspect.isfunction, own))
    assert fresh([], module=module.__name__)(np.ones(1))["value"] == 2
    assert _program_keys.key_of(cached_jit(function).identity) is None
    for held in (function, Origin, Origin("claims.csv", "phjax fit")):
        assert with_constant(held, np.ones(1)) == 2
    assert not home.exists()
    assert with_constant(phjax.Claims, np.ones(1)) == 2
    assert len(list(home.iterdir())) == 1


def with_constant(constant, x):
    def doubled(_, x):
        return 2 * x

    doubled.__module__ = "phjax.example"
    return cached_jit(doubled, static=[0])(constant, x)


@pytest.mark.slow
def test_a_program_from_jaxs_own_cache_is_not_stored_broken(tmp_path):
    script = "import phjax; print(phjax.distributions.Gamma(3.0).sf(2.0))"
    jaxs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for folder in ("before an upgrade", "after", "after"):
        settings = os.environ | jaxs | {"PHJAX_CACHE_DIR": str(tmp_path / folder)}
        printed = subprocess.check_output([sys.executable, "-c", script], env=settings)
        assert float(printed) == pytest.approx(stats.gamma(3).sf(2))


@pytest.mark.slow
def test_a_prior_keeps_its_parameters_in_another_process(home):
    """NumPyro orders a distribution's leaves by a set, and so by each process's hash seed."""
    script = """
import numpy as np, phjax
from numpyro.distributions import Gamma
model = phjax.Model("logph", 1, fixed={"scale": 1.0}, priors={"tail_index": Gamma(3.0, 2.0)})
print(phjax.prepare([2.0, 3.0, 7.0], model).log_prior(np.array([0.0, 0.5])))
"""
    expected = stats.norm.logpdf(0) + stats.gamma(3, scale=0.5).logpdf(np.exp(0.5)) + 0.5
    for seed in "35":  # on Python 3.11 these give one structure, and two orders of its leaves
        settings = os.environ | {"PYTHONHASHSEED": seed}
        del settings["JAX_COMPILATION_CACHE_DIR"]  # what comes from there is never stored
        printed = subprocess.check_output([sys.executable, "-c", script], env=settings)
        assert float(printed) == pytest.approx(expected)


def users_function(law):
    return 2 * law.shape


def test_a_program_runs_under_transformations(home):
    assert jax.grad(lambda x: fresh([])(x)["value"].sum())(jnp.ones(2)).tolist() == [2, 2]


@pytest.mark.slow
def test_a_second_process_compiles_nothing_and_leaves_jaxs_cache_alone(home):
    script = """
import jax, numpy as np, phjax
from phjax.runtime import programs as _programs
made, compiled = [], _programs._compiled
_programs._compiled = lambda *arguments: made.append(1) or compiled(*arguments)
fit = phjax.fit(np.random.default_rng(0).pareto(2, 300), phjax.Model("pareto", 1))
law = phjax.distributions.MatrixExponential([1.0], [[-2.0]])
print(len(made), fit.log_likelihood, law.mean(), jax.config.jax_compilation_cache_dir)
"""
    settings = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], env=settings, text=True).split()
        for _ in range(2)
    )
    y = np.random.default_rng(0).pareto(2, 300)
    assert int(first[0]) > 0
    assert second == ["0", first[1], first[2], "None"]
    assert float(second[1]) == pytest.approx(
        stats.lomax(*stats.lomax.fit(y, floc=0)).logpdf(y).sum()
    )
    assert float(second[2]) == pytest.approx(0.5)
