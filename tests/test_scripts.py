"""The examples, the gallery and the manual's code all run; the tutorials give what they show."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from docs.tooling import tutorials

ROOT = Path(__file__).parents[1]
FILES = {
    "kim_kim_2015": "data/exchange_rates.csv",
    "miljkovic_gruen_2016": "data/danish2492.csv",
    "sergidou_2015": "data/danish.csv",
}


def scripts(folder, helper):
    return [path.stem for path in sorted((ROOT / folder).glob("*.py")) if path.stem != helper]


def check_kim_kim(script):
    # The best of 40 Nelder–Mead searches by SciPy, on the two-phase density in closed form.
    for currency, index in {"CHF": 2.05, "EUR": 4.50, "GBP": 3.18}.items():
        assert script["by_eigenvalue"][currency] == pytest.approx(index, abs=0.01)
    by_simulation = [estimates[0, 0] for estimates in script["simulated"].values()]
    assert by_simulation == pytest.approx([0.5, 1.0], rel=0.3)


def check_sergidou(script):
    """Corrected discard by the thesis's formula (8.1): the light claims and at most one heavy."""
    light, heavy, power = script["light"], script["heavy"], script["power"]
    pareto = stats.pareto(power.exponent - 1, scale=power.xmin)
    for level, var in zip(script["LEVELS"], script["var"]["Corrected discard"], strict=True):
        chances = [pareto.sf(var)]  # given 0, 1, ... light claims, which alone never reach the VaR
        for count in range(1, 6):
            sums = stats.gamma(60 * count, scale=light.mean() / 60).ppf(np.arange(0.5, 200) / 200)
            chances.append(pareto.sf(var - sums).mean())
        counts = stats.poisson(light.size / 4018).pmf(range(6))
        assert -np.expm1(-heavy.size / 4018) * (counts @ chances) == pytest.approx(1 - level, 1e-3)


def check_neural_regression(script):
    """The true law in closed form: its time is the sum of two, at rates of 1 and 4 indices."""
    index, scale = script["truth"](script["x_new"])
    slow = (1 + 5 / scale) ** -index
    logs = np.log((4 * slow - slow**4) / 3)
    assert np.mean((script["fitted"].log_sf(5.0) - logs) ** 2) < 0.05 * logs.var()
    assert script["scores"][0] == pytest.approx(script["scores"][1], abs=0.005)


# For what a script prints with no published figure, or with a known difference from it.
CHECKS = {
    "kim_kim_2015": check_kim_kim,
    "neural_regression": check_neural_regression,
    "sergidou_2015": check_sergidou,
}


@pytest.mark.parametrize("name", scripts("examples", "published"))
@pytest.mark.slow
def test_example(name, shared, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *([str(shared(FILES[name]))] if name in FILES else [])])
    script = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) >= 2
    assert not re.search(r"differs|\bnan\b|NOT CONVERGED|diagnostics failed", printed), printed
    if name in CHECKS:
        CHECKS[name](script)


@pytest.mark.bayes
@pytest.mark.parametrize("name", scripts("models", "running"))
@pytest.mark.slow
def test_gallery_model_recovers_its_truth(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "models")
    found = runpy.run_path(str(ROOT / "models" / f"{name}.py"))
    draws = found["sample"](found["model"], *found["data"](), draws=120, chains=1)
    for site, truth in found["TRUTH"].items():
        assert (np.abs(draws[site].mean(0) - truth) < 3.5 * draws[site].std(0)).all()
        assert (draws[site].std(0) < 0.4 * truth).all()


@pytest.mark.parametrize(
    "page", [p.name for p in sorted((ROOT / "docs").glob("*.md")) if "```python" in p.read_text()]
)
@pytest.mark.slow
def test_manual(page, tmp_path, monkeypatch):
    """A page's Python blocks make one program. Its own `assert` lines check the claims it makes."""
    monkeypatch.chdir(tmp_path)
    code = "\n".join(
        re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    )
    assert re.search(r"^ *assert ", code, re.MULTILINE), "the page should check what it shows"
    exec(compile(code, page, "exec"), {"__name__": "__main__"})


@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
@pytest.mark.slow
def test_tutorial(page):
    faults = tutorials.differences(page)
    assert not faults, "\n".join(faults)
    for picture in tutorials.PICTURE.findall(page.read_text("utf-8")):
        assert page.with_name(picture).stat().st_size < 40_000


@pytest.mark.parametrize(
    ("printed", "percent", "agrees"),
    [
        ("VaR   1,000.1 of 12", 0.001, True),
        ("VaR 1,000.2 of 12", 0.001, False),
        ("VaR 1,000.0 of 13", 0.001, False),
        ("VaR 960.0 of 12", 5, True),
        ("VaR 940.0 of 12", 5, False),
        ("VaR -1,000.0 of 12", 5, False),
        ("VaR nan of 12", 5, False),
        ("TVaR 1,000.0 of 12", 5, False),
        ("", 5, False),
    ],
)
def test_a_tutorial_may_differ_only_by_its_tolerance(printed, percent, agrees):
    assert tutorials.agree("VaR 1,000.0 of 12", printed, percent) == agrees


def test_a_stale_tutorial_is_seen_and_rewritten(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```python\nx = 6\n```\n\nThen:\n\n```python\nprint(x * 7)\n```\n\n"
        "<!-- tolerance: 1% -->\n```text\n41\n```\n\nThe end.\n"
    )
    stale = page.read_text()
    assert len(tutorials.differences(page)) == 1
    tutorials.rewrite(page)
    assert page.read_text() == stale.replace("41", "42")
    assert tutorials.differences(page) == []


def test_the_api_page_lists_every_public_name():
    import phjax

    page = (ROOT / "docs/api.md").read_text()
    members = (getattr(phjax, name) for name in phjax.__all__)
    packages = [phjax, *(member for member in members if inspect.ismodule(member))]
    assert [
        name for p in packages for name in p.__all__ if not re.search(rf"\b{name}\b", page)
    ] == []
