"""What a release offered, every later one still offers: names, arguments, flags and JSON keys.

At each release, record it with `python tests/test_released.py tests/fixtures/api-COMMIT.json`.
"""

import ast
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
import polars as pl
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
    "demo": "demo --layer 1e5xs5e4",
    "default regression": "fit FILE --phases 1 --covariates Line",
    "groups": f"fit FILE {ONE_PHASE} --by Line --layer 10xs5",
    "pooled": f"fit FILE {ONE_PHASE} --by Line --bayes --layer 10xs5",
    "joint": f"fit FILE {ONE_PHASE} --column Loss,Fees --layer 10xs5",
    "joint bayes": f"fit FILE {ONE_PHASE} --column Loss,Fees --layer 10xs5 --bayes",
    "price": "price FILE --inflation 3% --layer 10xs5 --reinstatements 100% --layer 20xs15 "
    "--aggregate-deductible 5",
    "risk by draws": "risk DRAWS --layer 10xs5 --increased-limits 5,10 --claim-rate 10 "
    "--claim-variance 15",
}
# The rest of a model or a fitter is not promised: see docs/api.md.
PROMISED = {"Model": {"has_em", "name", "phases", "sample_law"}, "Fitter": {"init", "step"}}
LOSSES = stats.lomax(1.8).ppf((np.arange(400) + 0.5) / 400)
DATES = np.datetime64("2015-01-01") + np.arange(400) * 157 % 2922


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
        table |= attributes(name, member)
    return {name: value for name, value in table.items() if "._" not in name}


def attributes(name, kind):
    return {
        f"{name}.{own}": arguments(value) if inspect.isfunction(value) else None
        for own, value in inspect.getmembers(kind)
    }


def promised(table):
    """Without the names that a later release is free to change."""

    def is_promised(name):
        owner, _, own = name.rpartition(".")
        kind = dict(public_objects()).get(owner)
        if not inspect.isclass(kind) or own in inspect.signature(kind.__init__).parameters:
            return True
        if hasattr(kind, "sample_law"):
            return own in PROMISED["Model"]
        return not hasattr(kind, "step") or own in PROMISED["Fitter"]

    return {name: value for name, value in table.items() if is_promised(name)}


def results():
    """The attributes of what public functions return, where its class has no public name."""
    model, tail, checks = phjax.Model("pareto", 1), phjax.tail, phjax.diagnostics
    fit, counts = phjax.fit(LOSSES, model), phjax.ClaimCounts(np.arange(60) % 7)
    past = phjax.Experience(phjax.Claims(LOSSES, dates=DATES))
    saved = phjax.load(Path(__file__).parent / "fixtures/v2-analysed-fit.phjax")
    of_counts = phjax.fit(counts, phjax.CountModel("poisson"))
    made = {
        "Claims": past.claims,
        "Experience": past,
        "ClaimCounts": counts,
        "ClaimTimes": phjax.ClaimTimes([1.0, 2.5, 4.0]),
        "JointClaims": phjax.JointClaims({"a": LOSSES, "b": LOSSES[::-1]}),
        "load(analysed)": saved,
        "Posterior.parts": saved.analysis.posterior.parts[0],
        "Ranking.candidates": saved.analysis.ranking.candidates[0],
        "Fit.source": fit.source,
        "fit(counts)": of_counts,
        "posterior(counts)": phjax.posterior(counts, of_counts, "laplace"),
        "compare": phjax.compare(LOSSES, model, starts=2),
        "claim_frequency": phjax.risk.claim_frequency(past),
        "burning_cost": phjax.risk.burning_cost(past, phjax.risk.Layer(limit=10, attachment=5)),
        "hill": tail.hill(LOSSES),
        "mean_excess": tail.mean_excess(LOSSES),
        "gpd": tail.gpd(LOSSES, 2.0),
        "power_law": tail.power_law(LOSSES, resamples=10),
        "eigenvalue_path": tail.eigenvalue_path(LOSSES),
        "goodness_of_fit": checks.goodness_of_fit(fit, resamples=0),
        "tail_check": checks.tail_check(fit),
    }
    table = {}
    for name, result in made.items():
        table |= {f"{name}.{own}": None for own in getattr(result, "__dict__", ())}
        table |= attributes(name, type(result))
    return {name: value for name, value in table.items() if "._" not in name}


def warning_codes():
    """Every code that is given to a `Notice` as it is made."""
    sources = (ast.parse(p.read_text()) for p in Path(phjax.__file__).parent.rglob("*.py"))
    calls = (n for source in sources for n in ast.walk(source) if isinstance(n, ast.Call))
    firsts = (c.args[0] for c in calls if getattr(c.func, "id", "") == "Notice" and c.args)
    return sorted({first.value for first in firsts if isinstance(first, ast.Constant)})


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
    table = {"Loss": LOSSES, "Line": np.resize(["a", "b"], 400)}
    if "Fees" in command:
        table["Fees"] = np.sqrt(LOSSES * LOSSES[np.arange(400) * 157 % 400])
    if command.startswith("price"):
        table["Date"] = DATES
    model = phjax.Model("pareto", 1)
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        files = {"FILE": f"{folder}/claims.csv", "SAVED": f"{folder}/fit", "DRAWS": f"{folder}/fit"}
        pl.DataFrame(table).write_csv(files["FILE"])
        if "SAVED" in command:
            phjax.save(phjax.fit(LOSSES, model), files["SAVED"])
        if "DRAWS" in command:
            phjax.save(phjax.posterior(LOSSES, model, "laplace"), files["DRAWS"])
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


def losses(part, now, instances):
    """What the releases recorded in this part, and `now` no longer offers."""
    for name, old in (item for release in RELEASES for item in release.get(part, {}).items()):
        if name not in now:
            owner, attribute = f".{name}".split(".")[-2:]
            if old or not hasattr(instances.get(owner), attribute):
                yield f"{name} is gone"
        elif old:
            yield from (f"{name}: {fault}" for fault in breaks(old, now[name] or []))


def test_names_and_arguments():
    now = names()
    assert list(losses("names", now, laws())) == []
    del now["analyse"]
    assert list(losses("names", now, laws())) == ["analyse is gone"]


@pytest.mark.slow
def test_attributes_of_results():
    assert list(losses("results", results(), {})) == []


def test_warning_codes():
    released = {code for release in RELEASES for code in release.get("codes", ())}
    assert "not-converged" in released
    assert released - set(warning_codes()) == set()


def test_flags():
    now = flags()
    for flag, (count, default, choices) in (x for one in RELEASES for x in one["flags"].items()):
        assert now[flag][:2] == [count, default], flag
        assert not now[flag][2] or set(choices or [None]) <= set(now[flag][2]), flag


@pytest.mark.parametrize(
    "name", [n if n == "fit" else pytest.param(n, marks=pytest.mark.slow) for n in COMMANDS]
)
def test_json_keys(name):
    released = {key for release in RELEASES for key in release["keys"].get(name, ())}
    assert released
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
    parts = {"names": promised(names()), "results": results(), "codes": warning_codes()}
    parts |= {"flags": flags(), "keys": keys}
    Path(sys.argv[1]).write_text(json.dumps(parts, sort_keys=True, separators=(",", ":")) + "\n")
