"""The examples, the gallery and the manual's code all run."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
FILES = {"kim_kim_2015": "data/exchange_rates.csv", "miljkovic_gruen_2016": "data/danish2492.csv"}


def scripts(folder, helper):
    return [path.stem for path in sorted((ROOT / folder).glob("*.py")) if path.stem != helper]


@pytest.mark.parametrize("name", scripts("examples", "published"))
@pytest.mark.slow
def test_example(name, shared, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *([str(shared(FILES[name]))] if name in FILES else [])])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) >= 2
    assert not re.search(r"differs|\bnan\b|NOT CONVERGED|diagnostics failed", printed), printed


@pytest.mark.bayes
@pytest.mark.parametrize("name", scripts("models", "running"))
@pytest.mark.slow
def test_gallery_model_recovers_its_truth(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "models")
    found = runpy.run_path(str(ROOT / "models" / f"{name}.py"))
    draws = found["sample"](found["model"], *found["data"](), draws=200, chains=1)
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


def test_the_api_page_lists_every_public_name():
    import phjax

    page = (ROOT / "docs/api.md").read_text()
    members = (getattr(phjax, name) for name in phjax.__all__)
    packages = [phjax, *(member for member in members if inspect.ismodule(member))]
    assert [
        name for p in packages for name in p.__all__ if not re.search(rf"\b{name}\b", page)
    ] == []
