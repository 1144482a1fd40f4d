"""What a release offered, every later one still offers: names, arguments, flags and JSON keys.

At each release, record it with `python tests/test_released.py tests/fixtures/api-COMMIT.json`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax.cli.main import main, parser

RELEASES = [json.loads(p.read_text()) for p in Path(__file__).parent.glob("fixtures/api-*.json")]
ONE_PHASE = "--family pareto --phases 1"
COMMANDS = {
    "fit": f"fit FILE {ONE_PHASE} --layer 10xs5",
    "risk": "risk SAVED --layer 10xs5 --claim-rate 10 --premium-rate 20 --capital 9 "
    "--ruin-target 0.1",
    "default": "fit FILE --layer 10xs5",
    "regression": f"fit FILE {ONE_PHASE} --covariates Line",
    "bayes": f"fit FILE {ONE_PHASE} --bayes --layer 10xs5",
    "compare": f"compare FILE {ONE_PHASE}",
    "tail": "tail FILE",
}


def public_objects():
    for name in phjax.__all__:
        member = getattr(phjax, name)
        yield name, member
        if inspect.ismodule(member):
            yield from ((f"{name}.{own}", getattr(member, own)) for own in member.__all__)


def arguments(function):
    """Each as [name, kind, default]."""
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in parameters
        if p.name != "self" and not p.name.startswith("_")
    ]


def names():
    """Every public name and attribute, with its arguments if it takes any."""
    table = {}
    for name, member in public_objects():
        table[name] = arguments(member) if inspect.isfunction(member) else None
        if not inspect.isclass(member) or issubclass(member, Exception):
            continue
        table[name] = arguments(member.__init__)
        if dataclasses.is_dataclass(member):
            table |= {f"{name}.{field.name}": None for field in dataclasses.fields(member)}
        for own, value in inspect.getmembers(member):
            table[f"{name}.{own}"] = arguments(value) if inspect.isfunction(value) else None
    return {name: value for name, value in table.items() if "._" not in name}


def flags():
    (commands,) = parser()._subparsers._group_actions
    return {
        f"{name} {flag}": [action.nargs, repr(action.default), sorted(action.choices or ())]
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
    }


def paths(node, prefix=""):
    if isinstance(node, list):
        return {path for item in node for path in paths(item, prefix)}
    items = node.items() if isinstance(node, dict) else ()
    return {path for k, item in items for path in (prefix + k, *paths(item, f"{prefix}{k}."))}


def json_keys(command):
    losses = stats.lomax(1.8).ppf((np.arange(400) + 0.5) / 400)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        files = {"FILE": f"{folder}/claims.csv", "SAVED": f"{folder}/fit"}
        rows = (f"{y},{'ab'[i % 2]}\n" for i, y in enumerate(losses))
        Path(files["FILE"]).write_text("Loss,Line\n" + "".join(rows))
        phjax.save(phjax.fit(losses, phjax.Model("pareto", 1)), files["SAVED"])
        assert main([*(files.get(word, word) for word in command.split()), "--json"]) == 0
    return sorted(paths(json.loads(out.getvalue())))


def breaks(old, new):
    """Why a call that was right for the old arguments may be wrong for the new."""
    known = {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in known:
            yield f"{name} is gone"
        elif default is not None and known[name][2] != default:
            yield f"{name} has another default"
        elif kind != "KEYWORD_ONLY" and known[name][:2] != (place, kind):
            yield f"{name} has moved"
    added = (row for row in new if row[0] not in [name for name, _, _ in old])
    yield from (f"{n} is required" for n, k, default in added if not (default or "VAR" in k))


def test_breaks_are_seen():
    old = arguments(lambda a, b=1, *, c=2: 0)
    assert not list(breaks(old, arguments(lambda a, b=1, c=2, *, d=3: 0)))
    for new in (lambda a, *, c=2: 0, lambda b, a, c=2: 0, lambda a, b=2, c=2: 0):
        assert list(breaks(old, arguments(new)))
    assert list(breaks(old, arguments(lambda a, b=1, *, c=2, d: 0))) == ["d is required"]


def laws():
    """By class name, laws whose parameters are attributes of the instance and not of its class."""
    d, chain = phjax.distributions, ([1.0], [[-1.0]])
    shaped = d.MatrixWeibull, d.MatrixLognormal, d.MatrixLoglogistic
    found = [kind(*chain, shape=2.0, scale=2.0) for kind in shaped]
    found += [kind(*chain, scale=2.0) for kind in (d.LogPH, d.MatrixPareto)]
    found += [d.MatrixGEV(*chain, shape=0.2, loc=0.0, scale=2.0), d.MatrixGompertz(*chain, rate=2)]
    return {type(law).__name__: law for law in (*found, d.WithAtoms(found[0], [0.0], [0.1]))}


def test_names_and_arguments():
    now, instances, faults = names(), laws(), []
    assert RELEASES
    for name, old in (item for release in RELEASES for item in release["names"].items()):
        if name not in now:
            owner, attribute = f".{name}".split(".")[-2:]
            if old or not hasattr(instances.get(owner), attribute):
                faults.append(f"{name} is gone")
        elif old:
            faults += [f"{name}: {fault}" for fault in breaks(old, now[name] or [])]
    assert faults == []


def test_flags():
    now = flags()
    for flag, (count, default, choices) in (x for one in RELEASES for x in one["flags"].items()):
        assert now[flag][:2] == [count, default], flag
        assert not now[flag][2] or set(choices or [None]) <= set(now[flag][2]), flag


@pytest.mark.parametrize(
    "name", [n if n == "fit" else pytest.param(n, marks=pytest.mark.slow) for n in COMMANDS]
)
def test_json_keys(name):
    released = {key for release in RELEASES for key in release["keys"][name]}
    assert released - set(json_keys(COMMANDS[name])) == set()


@pytest.mark.slow
def test_a_type_checker_sees_the_public_names(tmp_path):
    pytest.importorskip("pyright")
    (tmp_path / "user.py").write_text(
        "import phjax\n"
        "fit = phjax.fit([1.0, 2.0], phjax.Model('pareto', 2), phjax.fitters.EM())\n"
        "reveal_type(fit)\n"
        "reveal_type(fit.distribution.quantile([0.9]))\n"
        "phjax.risk.value_at_risk(phjax.distributions.Weibull(2.0), 0.9)\n"
        "fit.log_likelyhood\n"
    )
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    done = subprocess.run([*command, "user.py"], cwd=tmp_path, capture_output=True, text=True)
    fit, quantile, error = (x["message"] for x in json.loads(done.stdout)["generalDiagnostics"])
    assert fit.endswith('is "Fit"')
    assert quantile.endswith('is "Array"')
    assert "log_likelyhood" in error


if __name__ == "__main__":
    keys = {name: json_keys(command) for name, command in COMMANDS.items()}
    parts = {"names": names(), "flags": flags(), "keys": keys}
    Path(sys.argv[1]).write_text(json.dumps(parts, sort_keys=True, separators=(",", ":")) + "\n")
