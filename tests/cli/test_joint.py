"""`phjax fit` on several columns, and the reading of them."""

import json

import numpy as np
import pytest
from matplotlib import image
from scipy import stats

import phjax
from phjax.cli.main import main

RNG = np.random.default_rng
PAIRS = 100 * RNG(0).exponential(size=(2000, 2)) / RNG(1).gamma(2.5, size=(2000, 1))


def written(tmp_path, text):
    (tmp_path / "claims.csv").write_text(text)
    return str(tmp_path / "claims.csv")


def test_several_columns_are_read_with_their_zeros_limits_and_gaps(tmp_path):
    path = written(tmp_path, "Id;Loss;ALAE\n1;10,5;0\n2;0;3,25\n3;500;\n4;7;8\n")
    with pytest.raises(phjax.InputError, match=r"blanks.*drop.*missing"):
        phjax.read_claims(path, ["loss", "alae"])
    with pytest.warns(UserWarning, match="unknown"):
        claims = phjax.read_claims(path, ["loss", "alae"], limit=500, blanks="missing")
    assert claims.margins["Loss"].losses.tolist() == [10.5, 0, 500, 7]
    assert claims.margins["Loss"].censored.tolist() == [False, False, True, False]
    assert claims.known("ALAE").losses.tolist() == [0, 3.25, 8]


def test_a_name_with_a_comma_is_still_one_column(tmp_path):
    path = written(tmp_path, '"Loss, gross",Loss,gross\n10,1,2\n25,3,4\n')
    assert phjax.read_claims(path, ["Loss", " gross"]).losses.tolist() == [10, 25]


@pytest.mark.parametrize(
    ("rows", "arguments", "words"),
    [
        ("1,2\n3,-4", ["fit"], "negative loss in row 3"),
        ("1,2\n0,0", ["fit"], "loss of 0 in row 3"),
        ("1,2\n3,many", ["fit"], "many"),
        ("1,2\n3,7", ["tail"], "Only phjax fit"),
        ("1,2\n3,7", ["fit", "--weights", "B"], "both as the losses"),
        ("1,2\n3,7", ["fit", "--mixture", "burr"], "no --mixture"),
        ("1,2\n3,7", ["fit", "--expenses", "A"], "loss as the first column"),
    ],
)
def test_doubts_are_refused(rows, arguments, words, tmp_path, capsys):
    assert main([*arguments, written(tmp_path, f"A,B\n{rows}\n"), "--column", "A,B"]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_the_figures_hold_the_truth_of_mardias_law(tmp_path, capsys):
    path, names = tmp_path / "claims.csv", "Loss,<i>ALAE $x$"
    np.savetxt(path, PAIRS, delimiter=",", header=names, comments="")
    flags = ["--column", names, "--shared-scale", "--phases", "1", "--layer", "300xs100", "--json"]
    files = ["--report", str(tmp_path / "r.html"), "--plot", str(tmp_path / "d.png")]
    assert main(["fit", str(path), *flags, *files]) == 0
    record = json.loads(capsys.readouterr().out)
    total, (pair,), (layer,) = (
        stats.betaprime(2, 2.5, scale=100),
        record["dependence"],
        record["layers"],
    )
    truths = [
        (record["total"]["risk"][0]["var"], total.ppf(0.99)),
        (record["margins"][1]["tail_index"], 2.5),
        (pair["kendall_tau"], 1 / 6),
        (pair["tail_dependence"], 2**-2.5),
        (layer["included"]["cost"], total.expect(lambda y: min(y - 100, 300), lb=100)),
        (
            layer["pro_rata"]["cost"],
            stats.lomax(2.5, scale=100).expect(
                lambda y: min(y - 100, 300) * (1 + (100 + y) / 2.5 / y), lb=100
            ),
        ),
    ]
    for figure, truth in truths:
        assert figure["lower"] < truth < figure["upper"] < 2 * figure["lower"]
    assert record["warnings"] == []
    assert record["margins"][0]["share_of_tvar"] == pytest.approx(0.5, abs=0.1)
    page = (tmp_path / "r.html").read_text()
    assert "<i>" not in page
    assert page.count("<img") == 2
    assert image.imread(tmp_path / "d.png").std() > 0.05


@pytest.mark.slow
def test_with_bayes_the_total_is_drawn_by_nuts_and_saved(tmp_path, capsys):
    path, saved = tmp_path / "claims.csv", tmp_path / "saved"
    np.savetxt(path, PAIRS[:250], delimiter=",", header="A,B", comments="")
    flags = ["--column", "A,B", "--phases", "1", "--bayes", "--json", "--save", str(saved)]
    assert main(["fit", str(path), *flags]) == 0
    record = json.loads(capsys.readouterr().out)
    var = record["total"]["risk"][0]["var"]
    assert var["lower"] < stats.betaprime(2, 2.5, scale=100).ppf(0.99) < var["upper"]
    assert record["converged"]
    assert "wrong tail" in record["total"]["allows_for"]
    loaded = phjax.load(saved)
    assert isinstance(loaded, phjax.Posterior)
    ends = loaded.fit.total().interval(lambda law: law.quantile(0.99))
    assert ends == pytest.approx((var["lower"], var["upper"]))
    assert main(["risk", str(saved)]) == 2
    assert "a column of totals" in capsys.readouterr().err
