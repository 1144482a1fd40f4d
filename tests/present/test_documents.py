"""Wording and layout, on saved records. Nothing here is fitted."""

import csv
import html
import io
import json
import math
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pytest

from phjax.cli import reading
from phjax.present.document import Document, Origin, Picture
from phjax.present.fit import fit_document
from phjax.present.groups import groups_document
from phjax.present.html import as_html
from phjax.present.joint import joint_document
from phjax.present.quote import quote_document
from phjax.present.risk import risk_document
from phjax.present.segments import segments_document
from phjax.present.sheet import as_sheets
from phjax.present.tail import tail_document
from phjax.present.text import as_text

SAVED = Path(__file__).parent / "saved"
FORMULA = "=cmd|'<b>'!A1"
ORIGIN = Origin("claims.csv", "phjax fit claims.csv", "Read 600 rows.")


def account(record):
    return reading.account(SimpleNamespace(read=record["read"]))


def of_groups(record, origin=None):
    records = {one["group"]: one for one in record["groups"]}
    return groups_document(record["by"], records, origin, read="" if origin else account(record))


def of_tail(record):
    return tail_document(record, account(record))


REPORTED = dict.fromkeys(["named", "default", "bayes", "regression", "risks"], fit_document)
REPORTED |= {"groups": of_groups, "pooled": of_groups}
REPORTED |= {"joint": joint_document, "joint_default": joint_document, "quote": quote_document}
LAYOUTS = REPORTED | {"risk": risk_document, "risk_of_draws": risk_document, "tail": of_tail}


def saved(name):
    return json.loads((SAVED / f"{name}.json").read_text().replace('"inf"', "Infinity"))


def page_of(document):
    return as_html(document).decode()


def words_of(page):
    return " ".join(html.unescape(re.sub("<.*?>", " ", page.partition("<body>")[2])).split())


def headings_of(page):
    return list(map(html.unescape, re.findall("<h2>(.*?)</h2>", page)))


def workbook_of(document):
    return openpyxl.load_workbook(io.BytesIO(as_sheets(document, "t.xlsx")))


def rows_of(sheet):
    header, *rows = sheet.values
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_text_is_what_the_command_printed(name):
    printed = (SAVED / f"{name}.txt").read_text(encoding="utf-8")
    assert as_text(LAYOUTS[name](saved(name))) + "\n" == printed


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_first_screen_fits_and_no_form_has_the_law_as_code(name):
    document = LAYOUTS[name](saved(name))
    screen, details = as_text(document), as_text(document, details=True)
    assert len(screen.splitlines()) <= 30
    assert max(map(len, f"{screen}\n{details}".splitlines())) <= 100
    assert not re.search(r"\[\[|\w\(\w+=", screen + details + words_of(page_of(document)))


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_details_and_the_page_have_all_of_the_first_screen(name):
    document = LAYOUTS[name](saved(name))
    page, details = words_of(page_of(document)), " ".join(as_text(document, True).split())
    for line in as_text(document).partition("--details adds")[0].splitlines():
        assert " ".join(line.split()) in page
        assert " ".join(line.split()) in details


def test_warnings_push_out_the_extras_but_never_each_other_or_the_answer():
    record = saved("quote")
    assert "the year, predictive" in as_text(quote_document(record | {"warnings": []}))
    record["warnings"] = [f"Matter {i} is grave." for i in range(40)]
    text = as_text(quote_document(record))
    assert all(text.count(warning) == 1 for warning in record["warnings"])
    assert re.search("100,000 xs 100,000 +10,300 +4,100 to 21,500 +10,707 +9,340 +9.34%", text)
    assert "the year, predictive" not in text
    assert text.splitlines()[-1].startswith("--details adds the year")


def test_a_loaded_price_shows_the_technical_premium_and_what_it_allows():
    record = saved("quote") | {"loadings": {"expenses": 0.2, "brokerage": 0.0}}
    for layer in record["layers"]:
        layer["technical_premium"] = layer["premium"] / 0.8
    text = as_text(quote_document(record))
    assert re.search(r"technical premium\n100,000 xs 100,000 .* 9,340 +11,700\n", text)
    assert "A technical premium allows 20% for expenses." in text


def test_return_periods_need_no_layer_and_say_that_they_are_medians():
    figures = [{"estimate": x, "lower": x / 2, "upper": 3 * x} for x in (4000.0, 6000.0)]
    row = {"years": 200.0, "occurrence": figures[0], "aggregate": figures[1]}
    document = quote_document(saved("quote") | {"layers": [], "return_periods": [row]})
    text = as_text(document, True)
    assert re.search(r"200 years +4,000 +2,000 to 12,000 +6,000 +3,000 to 18,000\n.*median", text)
    assert "the year, predictive" in text
    (first,) = rows_of(workbook_of(document).worksheets[0])
    assert (first["years"], first["year's total, upper 95%"]) == (200, 18000)


def test_segments_share_a_table_and_one_that_failed_has_a_warning():
    groups = [saved("quote") | {"group": name} for name in ("fire", "motor")]
    groups.append({"group": "hull", "n": 1, "converged": False, "error": "It has one claim."})
    document = segments_document({"by": "Line", "groups": groups, "unit": None, "notes": []})
    text = as_text(document)
    assert "Warning for hull: It has one claim." in text
    assert re.findall(r"^(\w+) +100,000 xs 100,000", text, re.MULTILINE) == ["fire", "motor"]
    rows = rows_of(workbook_of(document)["Layers"])
    assert [row["segment (Line)"] for row in rows] == ["fire", "fire", "motor", "motor"]


def test_the_first_screen_says_what_money_the_price_is_in():
    record = saved("quote")
    record["assumptions"].insert(0, "Only losses of at least 5 in the money of 2024 count.")
    assert "in the money of 2025 at 3% a year" in as_text(quote_document(record))
    assert as_text(quote_document(record), details=True).count("in the money of 2025") == 1


def test_an_infinite_mean_is_said_once():
    record = saved("default")
    assert as_text(fit_document(record)).count("infinite") == 1
    record |= {"warnings": ["The mean may be infinite."], "warning_codes": ["infinite-mean"]}
    assert as_text(fit_document(record)).count("infinite") == 1


@pytest.mark.parametrize(
    ("codes", "converged", "verdict"),
    [
        ([], True, 'clear">These figures carry no warning. No price differs'),
        (["thin-last-year"], True, 'care">Read the warning below'),
        (["thin-last-year", "disagrees-with-burning-cost"], True, 'stop">Do not quote'),
        (["conflicts-with-claims"], True, 'stop">Do not quote'),
        ([], False, 'stop">Do not use'),
    ],
)
def test_a_reports_verdict_follows_its_gravest_warning(codes, converged, verdict):
    record = saved("quote") | {"warnings": codes, "warning_codes": codes, "converged": converged}
    first_screen = page_of(quote_document(record)).partition("<h2>")[0]
    assert f'class="verdict {verdict}' in first_screen
    assert ("No price differs" in first_screen) == ("stop" not in verdict)


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("named", "The data, Assumptions, The model, Risk figures for one claim"),
        ("regression", "The segments, The data, Assumptions, The model, Risk figures"),
        ("joint", "The amounts, The dependence, The data, Assumptions"),
        ("quote", "The year, Assumptions, The data, The burning cost, The model"),
        ("pooled", "The data, Assumptions, Line: fire, Line: marine, Line: motor"),
    ],
)
def test_a_report_leads_with_the_answer_and_ends_with_the_command(name, headings):
    page = page_of(LAYOUTS[name](saved(name), ORIGIN))
    assert re.search('class="verdict .*<table', page.partition("<h2>")[0], re.DOTALL)
    assert ", ".join(headings_of(page)).startswith(headings)
    assert headings_of(page)[-1] == "To reproduce this"
    assert "From claims.csv. Read 600 rows." in page
    assert ORIGIN.command in page


def test_a_report_has_details_that_the_first_screen_leaves_out():
    record = saved("default")
    page, text = words_of(page_of(fit_document(record))), as_text(fit_document(record))
    tenth = record["selection"]["candidates"][9]["model"]
    for detail in ("86,571 (62,233 to 96,906)", tenth, "may bend", "Lognormal, with mu 9.096"):
        assert detail in page
        assert detail in as_text(fit_document(record), details=True)
        assert detail not in text


@pytest.mark.parametrize("name", REPORTED)
def test_a_failure_is_said_first_in_every_form(name):
    record = saved(name)
    (record["groups"][0] if "groups" in record else record).update(
        converged=False, warnings=["It did not converge."]
    )
    document = LAYOUTS[name](record)
    assert re.match(r"Warning( for fire)?: It did not converge\.\n", as_text(document))
    assert "NOT CONVERGED" in as_text(document)
    first_section = page_of(document).split("<h2>")[0]
    assert "NOT CONVERGED" in first_section
    assert re.search('class="warning">.*It did not converge', first_section)


def test_a_group_that_failed_has_a_row_and_a_warning():
    record = saved("groups")
    record["groups"].insert(0, {"group": "aviation", "n": 1, "converged": False, "error": "Few."})
    lines = as_text(of_groups(record)).splitlines()
    assert lines[0] == "Warning for aviation: Few."
    assert ["aviation", "1", "-", "-", "-", "FAILED"] in map(str.split, lines)
    assert "Line: aviation" not in headings_of(page_of(of_groups(record)))


def test_pooled_estimates_are_called_medians():
    assert "median 95% interval" in words_of(page_of(of_groups(saved("pooled"))))
    assert "estimate 95% interval" in words_of(page_of(of_groups(saved("groups"))))


def test_an_infinite_year_is_explained_and_overlapping_layers_have_none():
    record = saved("quote")
    record["annual"]["gross"] |= {"mean": math.inf, "probability_of_infinite_mean": 0.6}
    assert "chance of being infinite is 60.0%" in as_text(quote_document(record), True)
    assert rows_of(workbook_of(quote_document(record))["Annual"])[0]["mean"] == "inf"
    record["annual"] = None
    assert "the year, " not in as_text(quote_document(record), True)
    assert "Annual" not in workbook_of(quote_document(record))


@pytest.mark.parametrize("name", REPORTED)
def test_a_users_text_stays_text_in_a_page(name):
    text = (SAVED / f"{name}.json").read_text().replace('"inf"', "Infinity")
    record = json.loads(re.sub("Loss|ALAE|Line|fire|EUR", r"<script>\g<0>", text))
    document = LAYOUTS[name](record, Origin("<b>.csv", "phjax <i>", "<u>\ud800"))
    document.add_details("<s>", Picture('"><script>', b"\x89PNG"))
    page = page_of(document)
    assert not re.search('<script|<[bius]>|src="(?!data:)|href=', page)
    assert ": &lt;b&gt;.csv</title>" in page
    assert 'src="data:image/png;base64,iVBORw=="' in page


def test_a_workbook_has_the_figures_in_full_and_every_note():
    record = saved("quote")
    record["layers"][0]["years_left_out"] = [2017]
    book = workbook_of(quote_document(record, ORIGIN))
    assert book.sheetnames == ["Layers", "Annual", "Years", "Notes"]
    for row, layer in zip(rows_of(book["Layers"]), record["layers"], strict=True):
        assert (row["layer"], row["file"], row["unit"]) == (layer["name"], "claims.csv", "EUR")
        figures = [row[key] for key in ("expected_loss", "lower 95%", "upper 95%", "premium")]
        assert figures == pytest.approx([*layer["expected_loss"].values(), layer["premium"]], 1e-14)
        assert row["quantile 99.5%"] == pytest.approx(layer["quantiles"][-1]["amount"], 1e-14)
    paid = [row["paid by layer 1, 100,000 xs 100,000"] for row in rows_of(book["Years"])]
    assert paid[:2] == [0, None]
    assert paid[2:] == pytest.approx(record["layers"][0]["payments"][2:], 1e-14)
    assert re.search("2017 left out 0 2018", words_of(page_of(quote_document(record))))

    notes = {}
    for row in rows_of(book["Notes"]):
        notes.setdefault(row["kind"], []).append(row["note"])
    assert set(notes) == {"warning", "basis", "read", "assumption", "command"}
    assert notes["warning"] == [warning.text for warning in quote_document(record).warnings]
    assert notes["read"] == ["From claims.csv. Read 600 rows.", *record["notes"]]
    assert (notes["assumption"], notes["command"]) == (record["assumptions"], [ORIGIN.command])
    cells = [cell for sheet in book for row in sheet.values for cell in row]
    assert sum("fails the tail check" in str(cell) for cell in cells) == 1
    assert rows_of(book["Layers"])[0]["warnings"] == "2: see Notes"
    alone = as_sheets(quote_document(record), "t.csv").decode("utf-8-sig").splitlines()
    assert "fails the tail check" in next(csv.DictReader(alone))["warnings"]


def test_a_workbook_has_number_formats():
    book = workbook_of(quote_document(saved("quote")))
    formats = {
        top.value: x.number_format
        for name in ("Layers", "Years")
        for top, x, *_ in book[name].columns
    }
    assert (formats["limit"], formats["expected_loss"]) == ("#,##0", "#,##0.0")
    assert (formats["year"], formats["factor"]) == ("0", "#,##0.00")
    assert formats["rate_on_line"] == "#,##0.000%"


def test_a_users_text_is_never_a_formula():
    record = saved("quote") | {"unit": FORMULA, "notes": [FORMULA + "\x07"]}
    document = quote_document(record, Origin("@x.csv", "+1"))
    book = workbook_of(document)
    assert rows_of(book["Layers"])[0]["unit"] == FORMULA
    assert {"kind": "read", "note": FORMULA + "?"} in rows_of(book["Notes"])
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    row = next(csv.DictReader(as_sheets(document, "T.CSV").decode("utf-8-sig").splitlines()))
    assert (row["unit"], row["file"]) == (f"'{FORMULA}", "'@x.csv")
    assert float(row["premium"]) == record["layers"][0]["premium"]


def test_empty_sections_are_left_out():
    assert not headings_of(page_of(Document("Nothing", ["The answer"])))


def test_presenting_needs_no_heavy_import():
    code = (
        "import importlib, pkgutil, sys, phjax.present as present\n"
        "for module in pkgutil.iter_modules(present.__path__, 'phjax.present.'):\n"
        "    importlib.import_module(module.name)\n"
        "assert not {'jax', 'numpy', 'jinja2', 'openpyxl', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("total", "is_said"), [(29.0, False), (31.0, True), (math.inf, True)])
def test_a_total_whose_tvar_is_above_the_sum_of_its_parts_is_pointed_out(total, is_said):
    record = saved("joint_default")
    for amount, tvar in zip([*record["margins"], record["total"]], (10, 20, total), strict=True):
        amount["risk"][0]["tvar"]["estimate"] = tvar
    words = words_of(page_of(joint_document(record)))
    assert ("TVaR 99% is above the sum of theirs, 30," in words) == is_said


def test_segments_are_warned_once_of_figures_above_their_largest_losses():
    def segment(name, largest):
        texts = [f"The largest loss is {largest}, so factors from 9,000 up rest on the tail."]
        own = {"group": name, "largest": largest, "warnings": texts}
        return saved("quote") | own | {"warning_codes": ["beyond-the-claims"]}

    def warnings(*groups):
        record = {"by": "Line", "groups": groups, "unit": None, "notes": []}
        return [str(warning) for warning in segments_document(record).warnings]

    (shared,) = warnings(segment("fire", 800), segment("motor", 5000))
    assert shared.endswith("That loss is 800 in fire and 5,000 in motor.")
    assert "factors from 9,000 up" in warnings(segment("fire", 800))[0]


def test_figures_that_lack_a_mean_share_a_warning():
    lacking = "is infinite in 4.78% of draws: the law has no finite mean (its index is 1 or less)."
    of_few_draws = "is infinite in 7.5% of draws: a claim has no finite moment of this order."
    overflow = "The VaR is infinite in 1% of draws: it is too large for a float."
    texts = [f"The mean {lacking}", overflow, f"The TVaR of a year's total {of_few_draws}"]
    document = risk_document(saved("risk_of_draws") | {"warnings": texts})
    joined = f"The mean and the TVaR of a year's total are {lacking.removeprefix('is ')}"
    assert [warning.text for warning in document.warnings] == [joined, overflow]


def test_the_years_table_has_only_columns_that_have_an_effect():
    record = saved("quote")
    assert re.search(r"year +factor +claims +expected", as_text(quote_document(record), True))
    record["years"][0] |= {"threshold": 5.0, "threshold_as_if": 7.0, "exposure": 0.5}
    header = r"year +factor +exposure +threshold +as if 2025 +claims"
    assert re.search(header, as_text(quote_document(record), True))
