"""Any valid table reads back the same in any form; any damaged one is read or refused."""

import csv
import datetime as dt
import io
from contextlib import suppress

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.export import write_csv
from wearout.data.labels import canonical
from wearout.data.read import read_table

pytestmark = pytest.mark.filterwarnings("ignore::wearout.data.errors.DataWarning")

HEADER = ["Asset", "Date", "Wall"]
IDS = st.one_of(
    st.from_regex(r"[0-9]{1,6}", fullmatch=True),
    st.from_regex(r'[A-DÖé][-/,;"0-9A-D]{0,5}', fullmatch=True),
)
DATES = st.dates(dt.date(1930, 1, 1), dt.date(2090, 1, 1))
WALLS = st.integers(1, 300_000).map(lambda hundredths: hundredths / 100)
RECORDS = st.lists(st.tuples(IDS, DATES, WALLS), min_size=1, max_size=8)
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table"


def understood(table, dayfirst=None):
    columns = Columns(table, dayfirst=dayfirst)
    found = columns.labels("asset"), columns.years("date"), columns.lengths("wall")
    columns.raise_faults()
    return list(zip(*found, strict=True))


def expected(records):
    def year(day):
        start, end = dt.date(day.year, 1, 1), dt.date(day.year + 1, 1, 1)
        return day.year + (day - start) / (end - start)

    return [(asset, year(day), wall) for asset, day, wall in records]


def as_bytes(records, kind):
    buffer = io.BytesIO()
    if kind == "xlsx":
        book = openpyxl.Workbook()
        for row in [HEADER, *records]:
            book.active.append(row)
        book.save(buffer)
    else:
        getattr(pd.DataFrame(records, columns=HEADER), f"to_{kind}")(buffer, index=False)
    return buffer.getvalue()


@settings(max_examples=40)
@given(
    records=RECORDS,
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
    date_form=st.sampled_from(DATE_FORMS),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Survey, 2020"], []], [["Site", "North"]]]),
)
def test_text_reads_back(
    path, records, delimiter, marks, date_form, encoding, line_end, quoting, title
):
    signs = dict(zip(map(ord, ",."), marks, strict=True))
    rows = [(a, d.strftime(date_form), f"{w:,.2f}".translate(signs)) for a, d, w in records]
    with path.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
        writer.writerows([*title, HEADER, *rows])
    table = read_table(path)
    assert table.index[0] == len(title) + 2
    try:
        found = understood(table)
    except InputError as error:
        assert "dayfirst=True" in str(error)
        assert all(day.day <= 12 for _, day, _ in records)
        found = understood(table, dayfirst=date_form.startswith("%d"))
    assert found == expected(records)


@settings(max_examples=20)
@given(RECORDS, st.sampled_from(["xlsx", "parquet"]))
def test_typed_files_read_back(path, records, kind):
    path.write_bytes(as_bytes(records, kind))
    assert understood(path) == expected(records)


@settings(max_examples=40)
@given(
    st.lists(st.text("=+-@'\",;\n 01.eEaÖ", max_size=5).filter(canonical), min_size=1, max_size=4)
)
def test_exported_labels_read_back(path, names):
    frame = pd.DataFrame({"asset": names, "rate": 0.125})
    write_csv(frame, path)
    before, after = Columns(frame), Columns(path)
    assert after.labels("asset").tolist() == before.labels("asset").tolist()
    assert after.numbers("rate").tolist() == [0.125] * len(names)


SOUND = [("007", dt.date(2001, 8, 14), 6.35), ("B", dt.date(2018, 1, 1), 12.7)] * 2
FILES = {kind: as_bytes(SOUND, kind) for kind in ("csv", "xlsx", "parquet")}
SPLINTERS = st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b";", b"\r", b"e9", b"-"])


@settings(max_examples=100)
@given(st.sampled_from(list(FILES)), st.floats(0, 1), st.sampled_from([0, 1, 5, 10**6]), SPLINTERS)
def test_damage_gives_an_input_error_or_a_table(path, kind, place, lost, splinter):
    at = int(place * len(FILES[kind]))
    path.write_bytes(FILES[kind][:at] + splinter + FILES[kind][at + lost :])
    with suppress(InputError):
        found = understood(path)
        # A workbook has checksums. Elsewhere, damage can turn one valid value into another.
        assert found == expected(SOUND) or kind != "xlsx"


ANY_CELL = st.one_of(
    st.text("0123456789-/.,:e% mjan", max_size=12),
    *(st.text(max_size=4), st.floats(), st.integers(), st.booleans(), st.none(), st.datetimes()),
)


@settings(max_examples=40)
@given(st.lists(ANY_CELL, max_size=4), st.sampled_from(["labels", "numbers", "lengths", "years"]))
def test_a_cell_that_gives_no_value_is_always_a_fault(cells, method):
    columns = Columns(pd.DataFrame({"x": pd.Series(cells, dtype=object)}))
    values = getattr(columns, method)("x")
    faulty = set()
    try:
        columns.raise_faults()
    except InputError as error:
        faulty = {row for fault in error.faults for row in fault.rows}
    assert set(columns.rows[pd.isna(values)]) <= faulty
