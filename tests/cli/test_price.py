"""`phjax price`, and the layers of `phjax fit` and `phjax risk`."""

import csv
import json
import re

import numpy as np
import openpyxl
import pytest
from scipy import stats

from phjax.cli.main import main
from phjax.present.quote import quote_document
from phjax.present.sheet import as_sheets
from phjax.present.text import as_text

pytestmark = pytest.mark.filterwarnings("ignore:Read the years")
MODEL = ["--family", "logph", "--phases", "1"]
YEARS, RISE = np.arange(2015, 2025), 1.05
FORMULA = "=cmd|'<b>'!A1"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """200 Pareto losses a year above 1 in the money of 2025, listed if over 1 in their own."""
    rows, levels = ["Year,Loss"], np.random.default_rng(0).permutation(np.arange(0.05, 1, 0.1))
    for year, level in zip(YEARS, levels, strict=True):
        losses = ((np.arange(200) + level) / 200) ** (-1 / 1.5) * RISE ** (year - 2025)
        rows += [f"{year},{loss:.6f}" for loss in losses[losses > 1]]
    (tmp_path / "claims.csv").write_text("\n".join(rows))
    table = [f"{year},{RISE ** (year - 2015):.8f},1,1" for year in YEARS]
    table = ["Year,Index,Exposure,Threshold", *table, f"2025,{RISE**10:.8f},2,"]
    (tmp_path / "years.csv").write_text("\n".join(table))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def as_json(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


@pytest.mark.slow
def test_a_listing_is_priced_and_its_files_agree(folder, capsys):
    command = ["price", "claims.csv", "--years", "years.csv", *MODEL, "--unit", FORMULA]
    command += ["--layer", "8.8xs1.2", "--layer", "40xs10", "--reinstatements", "100%,free"]
    record = as_json(
        capsys, *command, "--table", "t.xlsx", "--expenses", "5%", "--brokerage", ".15"
    )
    low, high = record["layers"]
    assert (low["reinstatements"], high["reinstatements"], record["year"]) == (None, [1, 0], 2025)
    truth, loss = 800 * (1.2**-0.5 - 10**-0.5), low["expected_loss"]
    assert loss["lower"] < loss["estimate"] == pytest.approx(truth, rel=0.01)
    assert loss["estimate"] < loss["upper"]
    assert low["burning_cost"] == pytest.approx(truth, rel=0.02)
    assert low["years_left_out"] == list(range(2015, 2022))
    assert high["premium"] < 0.6 * high["expected_loss"]["estimate"] < 0.6 * 120
    assert high["technical_premium"] == pytest.approx(high["premium"] / 0.8)
    assert "disagrees-with-burning-cost" not in record["warning_codes"]
    gross, ceded, net = (record["annual"][name]["mean"] for name in ("gross", "ceded", "net"))
    assert ceded == pytest.approx(loss["estimate"] + high["expected_loss"]["estimate"])
    assert gross == pytest.approx(ceded + net) == pytest.approx(1200 * RISE**-0.5, rel=0.03)

    book = openpyxl.load_workbook("t.xlsx")
    first = dict(zip(*list(book["Layers"].values)[:2], strict=True))
    assert (first["expected_loss"], first["unit"]) == (pytest.approx(loss["estimate"]), FORMULA)
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    document = quote_document(json.loads(json.dumps(record).replace('"inf"', "Infinity")))
    assert "leaves out 2015 to 2021" in as_text(document)
    row = next(csv.DictReader(as_sheets(document, "t.csv").decode("utf-8-sig").splitlines()))
    assert (float(row["premium"]), row["unit"]) == (low["premium"], f"'{FORMULA}")


@pytest.mark.slow
def test_the_report_and_the_warnings_on_a_doubtful_listing(folder, capsys):
    """The table claims more than the listing covers, and the law is too light."""
    text = (folder / "years.csv").read_text().replace("\n", "\n2013,1,1,1\n2014,1,1,1\n", 1)
    text = re.sub(r"(2024,[\d.]+),1,", r"\1,4,", text)
    (folder / "years.csv").write_text(text)
    flags = ["--mixture", "gamma", "--components", "1", "--unit", FORMULA, "--report", "r.html"]
    record = as_json(
        capsys, "price", "claims.csv", "--years", "years.csv", "--layer", "400xs80", *flags
    )
    assert {"empty-years", "thin-last-year", "disagrees-with-burning-cost"} < set(
        record["warning_codes"]
    )
    page = (folder / "r.html").read_text()
    titles = re.findall("<h2>(.*?)</h2>", page)
    assert titles[:5] == ["The year", "Assumptions", "The data", "The burning cost", "The model"]
    assert re.search("Do not quote.*400 xs 80.*<img", page.partition("<h2>")[0], re.DOTALL)
    assert "<b>" not in page
    assert "Gamma(" not in page
    for words in ("&lt;b&gt;", 'alt="Mean excess', "largest losses", "no claims in 2013 to 2014"):
        assert words in page


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--years years.csv", "no layer"),
        ("--years years.csv --layer 5xs1", "below every threshold"),
        ("--years years.csv --layer 5xs5 --inflation 3%", "only one"),
        ("--layer 5xs5 --inflation 3", "Write 4% as 0.04"),
        ("--layer 5xs5 --aggregate-limit 20 --reinstatements none", "contradicts"),
        ("--years years.csv --layer 5xs5 --table years.csv", "already the input"),
        ("--layer 5xs5 --table t.ods", ".xlsx or .csv"),
        ("--layer 5xs5 --years gone.csv", "In the table of years"),
        ("--layer 5xs5 --gross-up", "nothing to gross up by"),
        ("--layer 5xs5 --above 6", "below every threshold"),
        ("--layer 5xs5 --truncated-below 2", "give --above"),
        ("--layer 5xs5 --from-year 2030", "no claim from 2030"),
        ("--layer 5xs5 --year-starts 07-01", "years alone"),
        ("--layer 5xs5 --trend 2", "trend = 2"),
        ("--return-periods 0.01", "years above 1"),
        ("--increased-limits 0,5", "amounts above 0"),
        ("--layer 5xs5 --maximum-loss 5", "No claim can reach 5 xs 5"),
        ("--return-periods 10 --above 3 --maximum-loss 2", "above the threshold, 3"),
        ("--layer 5xs5 --fit m --family pareto", "holds its own model"),
        ("--layer 5xs5 --fit years.csv --save years.csv", "already the input"),
        ("--layer 5xs5 --fit gone", "Cannot read"),
        ("--layer 5xs5 --expenses 60% --brokerage 40%", "none of the premium"),
    ],
)
def test_what_is_refused(folder, capsys, flags, cause):
    assert main(["price", "claims.csv", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    "terms", ["--reinstatements 2", "--reinstatements 0", "--aggregate-limit 9 " * 2]
)
def test_terms_that_read_two_ways_are_refused(terms):
    with pytest.raises(SystemExit, match="2"):
        main(["price", "claims.csv", "--layer", "5xs5", *terms.split()])


def test_fit_keeps_the_claims_that_count(folder, capsys):
    """A Pareto index above a threshold is estimated by n over the sum of the log excesses."""
    year, loss = np.loadtxt("claims.csv", delimiter=",", skiprows=1).T
    kept = loss[(loss >= 3) & (year >= 2017) & (year <= 2022)]
    flags = "--above 3 --from-year 2017 --to-year 2022"
    record = as_json(capsys, "fit", "claims.csv", *flags.split(), *MODEL)
    assert (record["n"], record["truncated_below"]) == (kept.size, 3)
    assert record["tail_index"]["estimate"] == pytest.approx(1 / np.log(kept / 3).mean(), rel=1e-4)


def test_a_maximum_loss_bounds_the_figures_of_a_fit(folder, capsys):
    flags = "--above 1 --maximum-loss 30 --levels 0.9,0.999 --layer infxs10"
    record = as_json(capsys, "fit", "claims.csv", *flags.split(), *MODEL)
    index = record["tail_index"]["estimate"]
    low, high = record["risk"]
    var = 10 ** (1 / index)

    def cost_above(amount):
        return (amount ** (1 - index) - 30 ** (1 - index)) / (index - 1)

    assert low["tvar"]["estimate"] == pytest.approx(var + 10 * cost_above(var))
    assert low["tvar"]["lower"] < low["tvar"]["estimate"] < low["tvar"]["upper"]
    assert high["var"]["upper"] == high["sample_var"] == 30 == pytest.approx(high["tvar"]["lower"])
    (layer,) = record["layers"]
    assert layer["cost"]["estimate"] == pytest.approx(cost_above(10))
    assert layer["burning_cost"] == pytest.approx(cost_above(10), rel=0.05)
    assert "above-maximum-loss" in record["warning_codes"]


@pytest.mark.slow
def test_a_saved_fit_gives_price_and_risk_the_same_figures(folder, capsys):
    listing = ["price", "claims.csv", "--years", "years.csv"]
    layer = ["--layer", "40xs10", "--levels", "0.995"]
    first = as_json(capsys, *listing, *MODEL, *layer, "--save", "m")
    asked = [*layer, "--return-periods", "200"]
    again = as_json(capsys, *listing, "--fit", "m", *asked)
    assert (again["layers"], again["annual"]) == (first["layers"], first["annual"])
    rate = again["frequency"]["rate"]["estimate"]
    sheet = as_json(capsys, "risk", "m", *asked, "--claim-rate", str(rate))
    (ours,), (theirs,) = again["return_periods"], sheet["return_periods"]
    assert ours["occurrence"]["lower"] < (400 / -np.log(0.995)) ** (1 / 1.5)
    assert ours["occurrence"]["upper"] > (400 / -np.log(0.995)) ** (1 / 1.5)
    assert theirs["aggregate"] == sheet["aggregate"]["risk"][0]["var"]
    for name in ("occurrence", "aggregate"):
        assert ours[name]["estimate"] == pytest.approx(theirs[name]["estimate"], rel=0.03)
    for name in ("gross", "net"):
        ours, theirs = (one["annual"][name] for one in (again, sheet))
        assert ours["quantiles"][-1] == pytest.approx(theirs["quantiles"][-1], rel=0.03)
        assert ours["tvar"][-1] == pytest.approx(theirs["tvar"][-1], rel=0.05)
    assert main([*listing, "--fit", "m", *asked, "--to-year", "2023"]) == 2
    assert "The saved fit is of other claims" in capsys.readouterr().err


@pytest.mark.slow
def test_each_segment_gets_increased_limits_with_no_dates(tmp_path, capsys):
    """Pareto claims above 1: the mean under a limit m is (a − m^(1 − a)) / (a − 1)."""
    indices = {"fire": 1.5, "motor": 3.0}
    levels = (np.arange(400) + 0.5) / 400
    rows = [f"{line},{q ** (-1 / a):.6f}" for line, a in indices.items() for q in levels]
    (path := tmp_path / "c.csv").write_text("\n".join(["Line,Loss", *rows, "hull,1.5"]))
    flags = "--above 1 --by Line --increased-limits 2,10"
    fire, hull, motor = as_json(capsys, "price", str(path), *MODEL, *flags.split())["groups"]
    assert hull.keys() == {"group", "n", "converged", "error"}
    for group in (fire, motor):
        a = indices[group["group"]]
        factor = group["increased_limits"][1]["factor"]["estimate"]
        assert factor == pytest.approx((a - 10 ** (1 - a)) / (a - 2 ** (1 - a)), rel=0.01)


def test_fit_warns_of_a_layer_that_its_claims_contradict(tmp_path, capsys):
    np.savetxt(tmp_path / "c.txt", stats.lomax(1.5).ppf((np.arange(2000) + 0.5) / 2000))
    for model, is_wrong in (
        ("--mixture weibull --components 1", True),
        ("--family pareto --phases 1", False),
    ):
        record = as_json(
            capsys, "fit", str(tmp_path / "c.txt"), "--layer", "100xs30", *model.split()
        )
        assert ("disagrees-with-burning-cost" in record["warning_codes"]) == is_wrong


@pytest.mark.slow
@pytest.mark.bayes
def test_a_years_mean_is_the_rate_times_the_cost_of_a_claim(folder, capsys):
    as_json(capsys, "fit", "claims.csv", "--truncated-below", "1", *MODEL, "--bayes", "--save", "m")
    flags = "--layer 40xs10 --claim-rate 7 --levels 0.9 --increased-limits 4,100"
    record = as_json(capsys, "risk", "m", *flags.split())
    (layer,) = record["layers"]
    assert layer["aggregate"]["mean"] == pytest.approx({k: 7 * x for k, x in layer["cost"].items()})
    factor = record["increased_limits"][1]["factor"]
    assert factor["lower"] < (3 - 2 * 100**-0.5) / (3 - 2 * 4**-0.5) < factor["upper"]
