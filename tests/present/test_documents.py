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

import openpyxl
import pytest

from phjax.present.document import Document, Origin, Picture
from phjax.present.fit import fit_document
from phjax.present.groups import groups_document
from phjax.present.html import as_html
from phjax.present.joint import joint_document
from phjax.present.quote import quote_document
from phjax.present.risk import risk_document
from phjax.present.sheet import as_sheets
from phjax.present.tail import tail_document
from phjax.present.text import as_text

SAVED = Path(__file__).parent / "saved"
FORMULA = "=cmd|'<b>'!A1"
ORIGIN = Origin("claims.csv", "phjax fit claims.csv", "Read 600 rows.")


def of_groups(record, origin=None):
    return groups_document(record["by"], {one["group"]: one for one in record["groups"]}, origin)


REPORTED = dict.fromkeys(["named", "default", "bayes", "regression", "risks"], fit_document)
REPORTED |= {"groups": of_groups, "pooled": of_groups}
REPORTED |= {"joint": joint_document, "joint_default": joint_document, "quote": quote_document}
LAYOUTS = REPORTED | {"risk": risk_document, "risk_of_draws": risk_document, "tail": tail_document}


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
    if name in ("groups", "pooled", "tail"):  # these begin with what was read
        printed = printed.partition("\n\n")[2]
    assert as_text(LAYOUTS[name](saved(name))) + "\n" == printed


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_page_has_all_that_is_printed_but_the_law_as_code(name):
    record = saved(name)
    law, document = record.get("law"), LAYOUTS[name](record)
    page = words_of(page_of(document))
    for line in as_text(document).splitlines():
        words = " ".join(line.split()).removeprefix("- ").removesuffix(":")
        assert words in page or words in law
    assert law is None or law not in page


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("named", "The answer, The data, Assumptions, The model, Risk figures for one claim"),
        ("default", "The layers, The answer, The data, Assumptions, The model, Risk figures"),
        ("joint", "The answer, The layers, The amounts, The dependence, The data, Assumptions"),
        ("quote", "The layers, The year, Assumptions, The data, The burning cost, The model"),
        ("pooled", "The groups, The data, Assumptions, Line: fire, Line: marine, Line: motor"),
    ],
)
def test_a_report_leads_with_the_answer_and_ends_with_the_command(name, headings):
    page = page_of(LAYOUTS[name](saved(name), ORIGIN))
    assert ", ".join(headings_of(page)).startswith(headings)
    assert headings_of(page)[-1] == "To reproduce this"
    assert "From claims.csv. Read 600 rows." in page
    assert ORIGIN.command in page


def test_a_report_has_details_that_a_terminal_leaves_out():
    record = saved("default")
    page, text = words_of(page_of(fit_document(record))), as_text(fit_document(record))
    tenth = record["selection"]["candidates"][9]["model"]
    for detail in ("At 99.5%, VaR for one claim is 101,672 (80,758 to 172,166)", tenth, "may bend"):
        assert detail in page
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
    first_section = page_of(document).split("<h2>")[1]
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
    assert "Its chance of being inf: 60.0%" in as_text(quote_document(record))
    assert rows_of(workbook_of(quote_document(record))["Annual"])[0]["mean"] == "inf"
    record["annual"] = None
    assert "the whole year" not in as_text(quote_document(record))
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
    assert list(notes) == ["warning", "basis", "read", "assumption", "command"]
    assert (notes["warning"], notes["read"]) == (record["warnings"], record["notes"])
    assert (notes["assumption"], notes["command"]) == (record["assumptions"], [ORIGIN.command])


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
