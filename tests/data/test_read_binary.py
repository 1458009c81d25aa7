"""Excel and Parquet files, and the limits on files of every kind."""

import datetime as dt
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

from wearout.data import limits
from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.read import read_table

pytestmark = pytest.mark.filterwarnings("error")

ROWS = [["id", "wall"], ["A", 6.35], ["B", 1.234]]


@pytest.fixture
def workbook(tmp_path):
    def save(rows=ROWS, edit=lambda sheet: None, name="walls.xlsx"):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        edit(book.active)
        book.save(tmp_path / name)
        return tmp_path / name

    return save


def test_a_sheet_with_a_title_and_a_margin(workbook):
    rows = [
        [],
        [None, "Survey"],
        [None, "Weld\nid", "Date", "Wall"],
        [None, 17, dt.date(2018, 1, 1), 1.234],
        [None, "007", dt.datetime(2020, 7, 2), "6,35"],
    ]
    columns = Columns(workbook(rows, name="misnamed.csv"))
    assert columns.rows.tolist() == [4, 5]
    assert columns.labels("weld id").tolist() == ["17", "007"]
    assert columns.years("date").tolist() == [2018.0, 2020.5]
    assert columns.lengths("wall").tolist() == [1.234, 6.35]


def test_choosing_a_sheet(workbook):
    def add(sheet, rows, state="visible"):
        other = sheet.parent.create_sheet("Other", 0)
        other.sheet_state = state
        sheet.parent.active = sheet
        for row in rows:
            other.append(row)

    second = [["id", "wall"], ["C", 5]]
    assert len(read_table(workbook(edit=lambda s: add(s, [["Read me"]])))) == 2
    assert len(read_table(workbook(edit=lambda s: add(s, second, "hidden")))) == 2
    path = workbook(edit=lambda s: add(s, second))
    with pytest.raises(InputError, match=r"'Other', 'Sheet'.*sheet="):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'Other'"):
        read_table(path, sheet="Othr")
    assert len(read_table(path, sheet=1)) == 2
    columns = Columns(read_table(path, sheet="other"))
    columns.numbers("id")
    with pytest.raises(InputError, match=r"walls\.xlsx, sheet 'Other', column 'id', row 2"):
        columns.raise_faults()


def test_errors_and_uncalculated_formulas_are_not_blanks(workbook):
    columns = Columns(workbook([*ROWS, ["C", "#DIV/0!"], ["D", "=1+1"], ["E", "#N/A"]]))
    columns.numbers("wall", required=False)
    with pytest.raises(InputError, match=r"rows 4, 5 \(.*spreadsheet error"):
        columns.raise_faults()


def test_a_calculated_formula_gives_its_value(workbook, tmp_path):
    path = tmp_path / "calculated.xlsx"
    with zipfile.ZipFile(workbook([*ROWS, ["C", 2]])) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>2</v>", b"<f>1+1</f><v>3</v>"))
    assert read_table(path)["wall"].tolist() == [6.35, 1.234, 3]


def test_formats_and_merged_cells_read_as_they_look(workbook):
    def edit(sheet):
        sheet["A2"].number_format = "0000"
        sheet["B2"].number_format = "0%"
        sheet["B3"].number_format = '0"%"'
        sheet.merge_cells("A2:A3")

    columns = Columns(workbook([["id", "depth"], [17, 0.07], [None, 30]], edit))
    assert columns.labels("id").tolist() == ["0017", "0017"]
    assert columns.lengths("depth", units="%", wall=10.0) == pytest.approx([0.7, 3.0])


def test_parquet_keeps_types_and_a_named_index(tmp_path):
    frame = pd.DataFrame(
        {
            "id": ["007", "17"],
            "serial": pd.array([2**60 + 1, None], dtype="Int64"),
            "wall": [Decimal("1.234"), None],
            "date": pd.to_datetime(["2018-01-01", "2020-07-02"]).tz_localize("Asia/Tokyo"),
        }
    )
    frame.set_index("id").to_parquet(tmp_path / "walls.parquet")
    columns = Columns(tmp_path / "walls.parquet")
    assert columns.rows.tolist() == [1, 2]
    assert columns.labels("id").tolist() == ["007", "17"]
    assert columns.labels("serial", required=False).tolist() == [str(2**60 + 1), None]
    assert columns.numbers("wall", required=False)[0] == 1.234
    assert columns.years("date").tolist() == [2018.0, 2020.5]


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def saved(request, tmp_path):
    path = tmp_path / f"walls.{request.param}"
    frame = pd.DataFrame({"id": list("ABCDEF"), "wall": 6.35, "year": 2018})
    getattr(frame, f"to_{request.param.replace('xlsx', 'excel')}")(path, index=False)
    return path


@pytest.mark.parametrize(
    ("limit", "value", "what"),
    [
        ("MAX_FILE_BYTES", 50, "bytes"),
        ("MAX_ROWS", 5, "rows"),
        ("MAX_COLUMNS", 2, "columns"),
        ("MAX_CELLS", 17, "cells"),
    ],
)
def test_limits_hold_for_every_format(saved, monkeypatch, limit, value, what):
    assert len(read_table(saved)) == 6
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"Too many {what} in walls.*limit is {value}"):
        read_table(saved)


def test_a_far_away_cell_is_refused_before_its_rectangle_is_allocated(workbook):
    path = workbook(edit=lambda sheet: sheet.cell(1_000_000, 1_000, "stray"))
    with pytest.raises(InputError, match="Too many cells"):
        read_table(path)


def test_a_far_away_format_is_harmless(workbook):
    def edit(sheet):
        sheet.cell(1_000_000, 1_000).number_format = "0%"

    assert read_table(workbook(edit=edit)).shape == (2, 2)


def test_small_files_that_unpack_to_much_more(workbook, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100_000)
    pd.DataFrame({"note": ["x" * 1_000] * 200}).to_parquet(tmp_path / "notes.parquet")
    distinct = workbook([[letter * 30_000 for letter in "abcd"]], name="distinct.xlsx")
    for path in (tmp_path / "notes.parquet", distinct, workbook([["x" * 1_000]] * 200)):
        assert path.stat().st_size < 10_000
        with pytest.raises(InputError, match="once unpacked"):
            read_table(path)


def test_an_archive_is_not_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "walls.zip", "w") as archive:
        archive.writestr("walls.csv", "id,wall\n")
    with pytest.raises(InputError, match="Unpack it"):
        read_table(tmp_path / "walls.zip")
