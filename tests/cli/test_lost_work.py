"""A result outlives a failed write, and the claims file outlives every command."""

import errno
import json
import os
import subprocess
import sys

import numpy as np
import pytest

import phjax
from phjax.cli.main import main

FIT = "--family pareto --phases 1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    losses = np.random.default_rng(0).pareto(1.8, 300).round(4) + 1e-4
    (tmp_path / "a.csv").write_text("Id,Gross\nz,\n" + "".join(f"a,{x:.4f}\n" for x in losses))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def shell(line):
    return subprocess.run(
        f"{sys.executable} -m phjax {line}", shell=True, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    "line", ["fit - --save a.csv < a.csv", "fit a.csv --report link", "tail a.csv >> a.csv"]
)
def test_the_claims_are_never_overwritten(folder, line):
    os.link("a.csv", "link")
    before = (folder / "a.csv").read_text()
    done = shell(line)
    assert (done.returncode, (folder / "a.csv").read_text()) == (2, before)
    assert "input" in done.stderr


def test_a_name_that_is_too_long(folder, capsys):
    assert main(["fit", "a.csv", "--save", "x" * 300]) == 2
    assert "too long" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_full_disk_costs_only_the_file(folder, capsys, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    assert main(f"fit a.csv --blanks drop {FIT} --save m --json".split()) == 2
    printed = capsys.readouterr()
    read = json.loads(printed.out)["read"]
    assert (read["column"], read["rows"], read["left_out"]) == ("Gross", 300, 1)
    assert "No space" in printed.err
    assert os.listdir() == ["a.csv"]


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_closed_and_full_streams(folder):
    shell(f"fit a.csv --blanks drop {FIT} --save m 2>&1 | true")
    assert phjax.load("m").n == 300
    done = shell(f"fit a.csv --blanks drop {FIT} > /dev/full")
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "Read 300 rows of column 'Gross'" in done.stderr


def test_the_default_hill_interval_holds_on_a_large_file(tmp_path, capsys, monkeypatch):
    def left_out(*_):
        raise phjax.InputError("It takes nearly all the time, and has no interval.")

    monkeypatch.setattr(phjax.tail, "eigenvalue_path", left_out)
    np.savetxt(tmp_path / "c.txt", np.random.default_rng(0).pareto(1.8, 8000))
    assert main(["tail", str(tmp_path / "c.txt"), "--resamples", "0", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for name in ("hill", "rank_size"):
        assert found[name]["tail_index"]["lower"] < 1.8 < found[name]["tail_index"]["upper"]
