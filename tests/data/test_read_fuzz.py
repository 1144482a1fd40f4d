"""Any saving of claims reads as those claims or is refused, and no input gives a traceback."""

import contextlib
import csv
import io
from datetime import date

from hypothesis import given, settings
from hypothesis import strategies as st

from phjax import InputError

EXAMPLES = settings(max_examples=150)
DAYS = st.dates(date(1960, 1, 1), date(2026, 1, 1))
CELLS = st.sampled_from(
    [
        *["", " ", "Loss", "Date", "Limit", "Total", "x", "yes", "NA", "-", "#", "# a", "(EUR)"],
        *["0", "1", "5", "-3", "1,204", "2.5", "1 000", "1e999", "$7", "9" * 400, "٣", "²", "."],
        *[
            "2024-01-05",
            "1/2/24",
            "31 Feb 2024",
            "1 may may",
            "45376",
            "00000000",
            '"',
            "é",
            "\x1a",
        ],
    ]
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "dates": st.sampled_from([True, "2"]),
        "limit": st.sampled_from([4, "column 2"]),
        "weights": st.just("3"),
        "censored": st.just("3"),
        "covariates": st.just(["2"]),
        "header": st.integers(0, 2),
        "column": st.just(1),
        "decimal": st.sampled_from(["point", "comma"]),
    },
)
LENIENT = {"totals": "drop", "blanks": "drop", "zeros": "drop", "negatives": "drop"}


@EXAMPLES
@given(
    rows=st.lists(st.tuples(DAYS, st.integers(1, 10**10)), min_size=2, max_size=12),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ".'", ",\xa0"]),
    money=st.sampled_from(["{}", "${}", "{} €", "DKK {}", " {} "]),
    cents=st.booleans(),
    day=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%b %d, %Y"]),
    fields=st.sampled_from([["Loss"], ["Date", "Loss"], ["Loss", "Note", "Date"]]),
    header=st.booleans(),
    title=st.sampled_from([[], [["Fire claims, 2024"], []], [["Made:", "2024-05-01"]]]),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_saving_is_read_exactly_or_refused(
    read, rows, marks, money, cents, day, fields, header, title, delimiter, quoting, encoding
):
    losses = [amount / 100 if cents else amount for _, amount in rows]
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([*title, fields] if header else [])
    for (when, _), loss in zip(rows, losses, strict=True):
        amount = money.format(f"{loss:,.{2 * cents}f}".translate(local))
        cells = {"Date": when.strftime(day), "Loss": amount, "Note": "fire; roof, wall"}
        writer.writerow([cells[field] for field in fields])
    try:
        claims = read(text.getvalue().encode(encoding), dates="Date" in fields, totals="keep")
    except InputError as error:
        doubts = ("--decimal", "--date-order", "--delimiter none", "--column")
        if not any(flag in str(error) for flag in doubts[: 3 if header else 4]):
            raise
    else:
        assert claims.losses.tolist() == losses
        assert claims.dates is None or claims.dates.tolist() == [when for when, _ in rows]


@EXAMPLES
@given(st.lists(st.lists(CELLS, max_size=4), max_size=6), st.sampled_from(",;\t "), OPTIONS)
def test_jumbled_cells_give_claims_or_a_message(read, rows, delimiter, options):
    text = "\n".join(delimiter.join(row) for row in rows)
    with contextlib.suppress(InputError):
        assert read(text, notes=None, **LENIENT, **options).losses.min() > 0


@EXAMPLES
@given(
    st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PK\3\4", b"PAR1", b"Loss\n5"]), st.binary()
)
def test_any_bytes_give_claims_or_a_message(read, start, rest):
    with contextlib.suppress(InputError):
        assert read(start + rest, notes=None).losses.min() > 0
