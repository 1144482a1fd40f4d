import json
import os
import signal
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

from phjax.cli.main import main

Y = stats.lomax(1.8).ppf((np.arange(400) + 0.5) / 400)
MODEL = ["--family", "pareto", "--phases", "1"]
PHJAX = [sys.executable, "-m", "phjax"]


@pytest.fixture
def file(tmp_path):
    np.savetxt(tmp_path / "claims.csv", Y, header="Loss", comments="")
    return str(tmp_path / "claims.csv")


@pytest.fixture
def run(capsys):
    def as_json(*arguments):
        assert main([*arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return as_json


def test_fit_then_risk(run, file, tmp_path, capsys):
    saved = str(tmp_path / "fit.phjax")
    found = run("fit", file, *MODEL, "--levels", "0.9,0.999", "--layer", "10xs5", "--save", saved)
    truth = stats.lomax(*stats.lomax.fit(Y, floc=0))
    assert (found["n"], found["family"], found["phases"], found["converged"]) == (
        400,
        "pareto",
        1,
        True,
    )
    assert found["bic"] == pytest.approx(2 * np.log(400) - 2 * truth.logpdf(Y).sum())
    var = found["risk"][0]["var"]
    assert var["lower"] < var["estimate"] == pytest.approx(truth.ppf(0.9), rel=1e-3)
    assert found["risk"][0]["sample_var"] == Y[359]
    assert "beyond the claims" in found["warnings"][-1]

    more = run(
        "risk",
        saved,
        "--layer",
        "10xs5",
        "--claim-rate",
        "10",
        "--premium-rate",
        "20",
        "--capital",
        "0",
    )
    assert more["layers"][0]["cost"]["estimate"] == pytest.approx(
        found["layers"][0]["cost"]["estimate"]
    )
    assert more["aggregate"]["mean"]["estimate"] == pytest.approx(10 * truth.mean(), rel=1e-3)
    assert more["ruin"][0]["probability"]["estimate"] == pytest.approx(truth.mean() / 2, rel=1e-3)
    assert main(["fit", file, *MODEL]) == 0
    screen = capsys.readouterr().out
    assert main(["fit", file, *MODEL, "--details"]) == 0
    assert "VaR 99.5%" in screen
    assert "Matrix-Pareto law of 1 phase, with rate 1.8" in capsys.readouterr().out
    assert "log-likelihood" not in screen


def test_infinity_is_text_and_a_mixture_has_no_phases(run, file):
    found = run("fit", file, "--mixture", "Weibull", "--components", "1")
    assert found["phases"] is None
    assert "fails the tail check" in found["warnings"][0]
    assert found["tail_index"] == {"estimate": "inf", "lower": "inf", "upper": "inf"}


@pytest.mark.bayes
@pytest.mark.slow
def test_demo_holds_the_truth():
    settings = os.environ | {"XLA_FLAGS": ""}  # it samples long enough to repay the optimiser
    found = json.loads(subprocess.check_output([*PHJAX, "demo", "--json"], env=settings))
    assert "SIMULATED" in found["notes"][0]
    assert found["converged"]
    assert found["tail_index"]["lower"] < 1.8 < found["tail_index"]["upper"]


@pytest.mark.bayes
@pytest.mark.slow
def test_compare(run, file, tmp_path):
    record = run("compare", file, *MODEL, "--starts", "4", "--plot", str(tmp_path / "race.png"))
    best = stats.lomax(*stats.lomax.fit(Y, floc=0)).logpdf(Y).sum()
    trials = {trial["fitter"]: trial for trial in record["fitters"]}
    assert list(trials) == ["plain EM", "accelerated EM", "Adam", "L-BFGS", "NUTS"]
    for name in list(trials)[:4]:
        assert (trials[name]["best"], trials[name]["reached"]) == (pytest.approx(best), 4)
    assert trials["plain EM"]["steps"] > trials["accelerated EM"]["steps"]
    assert best - 0.5 < trials["NUTS"]["best"] < best + 1e-4
    assert (tmp_path / "race.png").read_bytes().startswith(b"\x89PNG")

    em, gradient, nuts = record["methods"]
    assert [row["method"] for row in record["methods"]] == ["em", "gradient", "nuts"]
    assert [row["fitter"] for row in record["methods"]] == ["accelerated EM", "L-BFGS", "NUTS"]
    assert [row["fitter"] for row in record["table"]] == list(trials)
    assert em["log_likelihood"] == pytest.approx(gradient["log_likelihood"], abs=1e-5)
    assert nuts["log_likelihood"] == pytest.approx(em["log_likelihood"], abs=0.05)
    assert nuts["tail_index"] == pytest.approx(em["tail_index"], rel=0.1)


def test_compare_takes_several_sizes_and_writes_its_runs(run, file, tmp_path, capsys):
    runs, picture = tmp_path / "runs.csv", tmp_path / "race.png"
    flags = ["--family", "pareto", "--phases", "1,2", "--fitters", "plain-em", "--starts", "2"]
    files = ["--runs", str(runs), "--plot", str(picture)]
    record = run("compare", file, *flags, "--max-steps", "3", *files)
    best = stats.lomax(*stats.lomax.fit(Y, floc=0)).logpdf(Y).sum()
    assert record["models"][0]["best_known"] == pytest.approx(best)
    assert [(row["model"], row["fitter"], row["expected_steps"]) for row in record["table"]] == [
        ("matrix-Pareto, 1 phase", "plain EM", "inf"),
        ("matrix-Pareto, 2 phases", "plain EM", "inf"),
    ]
    assert [row["steps"] for row in record["runs"]] == [3] * 4
    assert pl.read_csv(runs).to_dicts() == record["runs"]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["compare", file, "--fitters", "sgd"]) == 2
    assert "no fitter named 'sgd'" in capsys.readouterr().err


def test_tail_leaves_out_what_censoring_forbids(run, file):
    found = run("tail", file, "--limit", "20")
    assert found["gpd"]["tail_index"]["lower"] < 1.8
    assert set(found["skipped"]) == {"rank_size", "eigenvalue", "power_law"}


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("Loss\n1\n-2\n3\n", [], "negative"),
        ("Loss\n1\nNaN\n3\n", [], "row"),
        ("Loss\n1\ninf\n3\n", [], "inf"),
        ("", [], "empty"),
        ("Loss\n5\n5\n5\n", [], "equal"),
        ("Loss\n1\n2\n3\n", ["--truncated-below", "2"], "below"),
        ("Loss\n1\n2\n3\n", ["--family", "normal"], "Give one of"),
        ("Loss\n1\n2\n3\n", ["--phases", "500"], "past the limit"),
        ("Loss\n1\n2\n3\n", ["--components", "2"], "--mixture"),
        ("Loss\n1\n2\n3\n", ["--save", "claims.csv"], "already the input"),
        ("Loss\n1\n2\n3\n", ["--report", "missing/r.html"], "does not exist"),
    ],
)
def test_bad_input_exits_2(content, flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "claims.csv").write_text(content)
    assert main(["fit", "claims.csv", *flags]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_imports_stay_light():
    code = (
        "import sys, phjax.cli.main as cli; cli.parser().format_help(); assert 'jax' not "
        "in sys.modules;"
        "import phjax; phjax.fit, phjax.risk, phjax.tail;"
        "assert not {'numpyro', 'arviz', 'pandas', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_ctrl_c_ends_a_run_cleanly(file):
    with subprocess.Popen(
        [*PHJAX, "fit", file, "--bayes"], stderr=subprocess.PIPE, text=True
    ) as job:
        assert "Fitting" in job.stderr.readline()
        job.send_signal(signal.SIGINT)
        assert "Traceback" not in job.communicate(timeout=30)[1]
    assert job.returncode == 130


@pytest.mark.parametrize(
    ("folder", "off", "written"),
    [("cache", "", True), ("cache", "1", False), ("claims.csv/x", "", False)],
)
@pytest.mark.slow
def test_the_cache_can_be_moved_stopped_or_unwritable(file, tmp_path, folder, off, written):
    settings = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}
    settings |= {"PHJAX_CACHE_DIR": str(tmp_path / folder), "PHJAX_NO_CACHE": off}
    code = (
        "import phjax; assert phjax.fit([1, 2, 4.0], phjax.MixtureModel('lognormal', 1)).converged"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert any(tmp_path.glob("cache/*")) == written


def test_no_cache_leaves_the_users_own_alone(tmp_path):
    settings = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "PHJAX_NO_CACHE": "1"}
    settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    code = "import phjax; phjax.distributions.Weibull(1.0).sf(1.0)"
    subprocess.run([sys.executable, "-c", code], env=settings, check=True)
    assert any(tmp_path.iterdir())
