import json

import numpy as np
import pytest
from scipy import stats

import phjax
from phjax.cli.main import main
from phjax.runtime.devices import on_cpu

MODEL = ["--family", "pareto", "--phases", "1"]
LEVELS = (np.arange(300) + 0.5) / 300
GROUPS = {"1.10": 1e4 * stats.lomax(1.5).ppf(LEVELS), "1.1": stats.lomax(3).ppf(LEVELS[::2])}


def written(folder, groups):
    rows = [f"{name},{loss}" for name, losses in groups.items() for loss in losses]
    (folder / "claims.csv").write_text("\n".join(["Line,Loss", *rows]))
    return ["fit", str(folder / "claims.csv"), *MODEL, "--by"]


def test_each_group_gets_its_own_fit_and_file(tmp_path, capsys):
    command = [*written(tmp_path, GROUPS | {"../one": [5.0]}), "line", "--device", "cpu"]
    assert main([*command, "--json", "--save", str(tmp_path / "fit.phjax")]) == 0
    found = json.loads(capsys.readouterr().out)
    groups = {one["group"]: one for one in found["groups"]}
    assert (found["by"], list(groups)) == ("Line", ["1.1", "1.10", "../one"])
    assert (groups["../one"]["converged"], bool(groups["../one"]["error"])) == (False, True)
    for name, y in GROUPS.items():
        index = stats.lomax.fit(y, floc=0, scale=np.median(y))[0]
        assert groups[name]["tail_index"]["estimate"] == pytest.approx(index, rel=1e-3)
        assert phjax.load(tmp_path / f"fit-{name.replace('.', '_')}.phjax").n == y.size
        assert groups[name]["device"] == "CPU"

    assert main([*command, "--report", str(tmp_path / "r.html")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.startswith("Warning for ../one: ") for line in lines)
    assert any(line.startswith("../one") and line.endswith("FAILED") for line in lines)
    assert [line.split()[1] for line in lines if line.startswith("1.1")] == ["150", "300"]
    assert {path.name for path in tmp_path.glob("r*")} == {"r.html", "r-1_1.html", "r-1_10.html"}
    assert "<h2>Line: 1.10</h2>" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("groups", "column", "cause"),
    [
        (GROUPS, "Region", "--by Region"),
        ({f"c{i}": [i + 1.5] for i in range(30)}, "Line", "too few in each group"),
        ({"a": [2.0] * 9, "b": [3.0] * 9}, "Line", "No group could be fitted"),
    ],
)
def test_groups_that_cannot_be_fitted_are_refused(tmp_path, capsys, groups, column, cause):
    assert main([*written(tmp_path, groups), column]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.skipif(not on_cpu(), reason="there is a GPU")
def test_a_missing_gpu_is_an_error(tmp_path, capsys):
    assert main([*written(tmp_path, GROUPS), "Line", "--device", "gpu"]) == 2
    assert "finds no GPU" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.bayes
def test_pooling_draws_a_small_group_towards_the_rest(tmp_path, capsys):
    groups = {f"g{k}": 10**k * stats.lomax(2).ppf(LEVELS) for k in range(3)}
    groups["small"] = stats.lomax(0.8).ppf((np.arange(10) + 0.5) / 10)
    assert main([*written(tmp_path, groups), "line", "--bayes", "--layer", "9xs1", "--json"]) == 0
    *large, small = json.loads(capsys.readouterr().out)["groups"]
    assert small["converged"]
    assert "beyond-the-claims" in small["warning_codes"]
    assert 1.4 < small["tail_index"]["estimate"] < large[0]["tail_index"]["estimate"]
    for k, group in enumerate(large):
        assert group["tail_index"]["estimate"] == pytest.approx(2, rel=0.1)
        assert group["risk"][0]["var"]["estimate"] == pytest.approx(9 * 10**k, rel=0.1)
    assert large[0]["layers"][0]["cost"]["estimate"] == pytest.approx(1 / 2 - 1 / 11, rel=0.1)
