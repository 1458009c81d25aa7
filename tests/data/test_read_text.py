"""Delimited text: each way of saving one table gives that table, or says why it cannot."""

import numpy as np
import pandas as pd
import pytest

from wearout.data.columns import Columns
from wearout.data.dates import to_date
from wearout.data.errors import DataWarning, InputError
from wearout.data.example import offshore_readings
from wearout.data.read import read_table

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "Weld id,Date,Wall\n"
BODY = "007,14/08/2001,6.35\nSüd,01/01/2018,12.7\n17,02/07/2020,1250.5\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def save(content, name="walls.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_clean(table, rows=(2, 3, 4)):
    columns = Columns(table)
    assert columns.labels("Weld id").tolist() == ["007", "Süd", "17"]
    assert columns.years("Date").tolist() == [2001 + 225 / 365, 2018.0, 2020.5]
    assert columns.lengths("Wall").tolist() == [6.35, 12.7, 1250.5]
    assert columns.rows.tolist() == list(rows)
    columns.raise_faults()


SAME_ROWS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big-endian unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "points for thousands": EUROPEAN.replace("1250", "1.250"),
    "spaces for thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "commas for thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "apostrophes for thousands": CLEAN.replace("1250", "1'250"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0 "),
    "header case": HEADER.upper() + BODY,
    "line break in the header": CLEAN.replace("Weld id", '"Weld\r\nid"'),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "delimiter after each record": HEADER + BODY.replace("\n", ",\n"),
    "empty rows below": CLEAN + ",,\n  \n\n",
    "units in the cells": CLEAN.replace("6.35", "0.635 cm").replace("12.7", "12.7mm"),
    "semicolons in a note": "Weld id,Date,Wall,Note\n" + BODY.replace("\n", ",ok; dry; clean\n"),
}


@pytest.mark.parametrize("content", SAME_ROWS.values(), ids=SAME_ROWS)
def test_ways_of_saving(save, content):
    assert_clean(read_table(save(content)))


MOVED_ROWS = {
    "title": ("Wall survey\n\n" + CLEAN, (4, 5, 6)),
    "titles with commas": ("Site A, north\nBy Li, Ng\n" + EUROPEAN, (4, 5, 6)),
    "export details": ("Exported,2024-01-31\nRows,3\n" + CLEAN, (4, 5, 6)),
    "title as wide as the table": ("Survey,North,Final\n\n" + CLEAN, (4, 5, 6)),
    "group names": ("Where,When,\n" + CLEAN, (3, 4, 5)),
    "separator hint": ("sep=;\n" + EUROPEAN, (3, 4, 5)),
    "row of units": (HEADER + ",dd/mm/yyyy,[mm]\n" + BODY, (3, 4, 5)),
    "row of dashes": (HEADER + "-------,,-\n" + BODY, (3, 4, 5)),
    "empty row": (CLEAN.replace("Süd", "\nSüd"), (2, 4, 5)),
    "header again": (CLEAN.replace("Süd", "\ufeff" + HEADER.lower() + "Süd"), (2, 4, 5)),
    "pages": ("Survey\n" + CLEAN.replace("Süd", f"Survey\n{HEADER}Süd"), (3, 6, 7)),
}


@pytest.mark.parametrize(("content", "rows"), MOVED_ROWS.values(), ids=MOVED_ROWS)
def test_rows_keep_the_numbers_in_the_file(save, content, rows):
    assert_clean(read_table(save(content)), rows)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 3.*'Süd'.*encoding="),
        (CLEAN + "Total,,1269.55\n", r"row 5 \('Total'\): was set aside"),
        (CLEAN + "\nChecked by the site engineer\n", "row 6 .*set aside"),
    ],
)
def test_judgements_are_announced(save, content, message):
    with pytest.warns(DataWarning, match=message):
        assert_clean(read_table(save(content)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "18,03/07/2020", "row 5: has fewer cells"),
        ('id,note,wall\n1,",6.1\n2,",6.2\n3,,6.3\n', "row 2: .*seems to hold other rows"),
    ],
)
def test_rows_that_may_have_lost_cells_are_announced(save, content, message):
    with pytest.warns(DataWarning, match=message):
        read_table(save(content))


REFUSED = {
    "empty": ("", {}, "walls.csv is empty"),
    "only delimiters": (",,\n,,\n", {}, "is empty"),
    "no header": (BODY, {}, "row 1.*header_row="),
    "unquoted decimal comma": (CLEAN.replace("12.7", "12,7"), {}, "row 3: has more cells"),
    "the same before a blank": ("id,wall,note\nA,6.1,\nB,6,2,\n", {}, "row 3: has more cells"),
    "joined files": (CLEAN + "Weld id,Wall,Date\n8,6,2020\n", {}, "row 5.*another order"),
    "open quotation": (CLEAN.replace("Süd", '"Süd'), {}, "row 3.*quotation mark"),
    "cyrillic": (CLEAN.replace("Süd", "Труба").encode("cp1251"), {}, "line 3.*encoding="),
    "chinese": (CLEAN.replace("Süd", "饱揩").encode("gbk"), {}, "line 3.*code page"),
    "two encodings": (CLEAN.encode() + b"Nord\xe9,,\n", {}, "line 5.*other parts"),
    "a stray byte": (CLEAN.encode().replace(b"007", b"0\xe97"), {}, "line 2.*other parts"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], {}, "not valid utf-16"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", {}, "not text"),
    "web page": ("<html><table></table></html>", {}, "HTML"),
    "unknown encoding": (CLEAN, {"encoding": "klingon"}, "Unknown encoding"),
    "long delimiter": (CLEAN, {"delimiter": ";;"}, "one character"),
    "bad decimal": (CLEAN, {"decimal": ";"}, "decimal must be"),
    "header row beyond the file": (CLEAN, {"header_row": 9}, "header_row=9"),
    "sheet of a text file": (CLEAN, {"sheet": "A"}, "leave out sheet="),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_refusals(save, content, options, message):
    with pytest.raises(InputError, match=message):
        read_table(save(content), **options)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="not a file"):
        read_table(tmp_path)


def test_options_settle_what_was_refused(save):
    cyrillic = save("id,wall\nТруба,6\n".encode("cp1251"))
    assert read_table(cyrillic, encoding="cp1251")["id"].tolist() == ["Труба"]
    assert read_table(save("id,0,3\nA,6,5\n"), header_row=1).columns.tolist() == ["id", "0", "3"]
    assert read_table(save("id wall\nA 6\n"), delimiter=" ")["wall"].tolist() == [6]
    assert read_table(save("id,wall\n1,6\n"), text=["ID"])["id"].tolist() == ["1"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "2"], [1, 2]),
        (["1.5", "n/a", "NA", "-"], [1.5, np.nan, np.nan, np.nan]),
        (["6.35e+00", "1e-3"], [6.35, 0.001]),
        (["123456789012345678", "1"], [123456789012345678, 1]),
        (["TRUE", "false"], [True, False]),
        (["007", "17"], None),
        (["1.1", "1.10"], None),
        (["12E3", "13E3"], None),
        (["1.23457E+14", "2"], None),
        (["12345678901234567890", "1"], None),
        (["12345678901234567", "1.5"], None),
        (["<0.5", "1"], None),
        (["NA", "EU"], None),
    ],
)
def test_only_plain_numbers_become_numeric(save, cells, expected):
    table = read_table(save("id,x\n" + "".join(f"A,{cell}\n" for cell in cells)))
    pd.testing.assert_series_equal(
        table["x"].reset_index(drop=True), pd.Series(expected or cells, name="x")
    )


def test_ids_that_look_like_decimals_keep_their_zeros(save):
    table = read_table(save("id,wall\n1.10,6\n1.2,7\n2.100,8\n"))
    assert Columns(table[table["wall"] < 8]).labels("id").tolist() == ["1.10", "1.2"]


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        ("x,y\n1.250,a\n", None, 1.25),
        ("x\ty\n1.250\ta\n", None, 1.25),
        ("x;y\n1.250;a\n", None, None),
        ("x;y\n1,250;a\n", None, None),
        ('x,y\n"1,250",a\n', None, None),
        ("x\ty\n1.250\ta\n950\tb\n", None, None),
        ("x;y\n1,250;0,5\n", None, 1.25),
        ("x;y\n1.250;0,5\n", None, 1250),
        ('x,y\n"1,250",0.5\n', None, 1250),
        ("x;y\n1,250;1.5\n", None, None),
        ("x;y\n1,250;a\n", ",", 1.25),
        ("x;y\n1,250;a\n", ".", 1250),
    ],
)
def test_three_digits_after_a_mark(save, content, decimal, expected):
    columns = Columns(save(content), decimal=decimal)
    value = columns.numbers("x")[0]
    if expected is None:
        with pytest.raises(InputError, match=r"row 2.*decimal="):
            columns.raise_faults()
    else:
        assert value == expected


def test_a_row_of_units_is_not_forgotten(save):
    table = read_table(save("Survey\nid,wall\n,inches\nA,0.25\n"))
    assert table.attrs["set_aside"] == ["row 1: above the header", "row 3: units"]
    columns = Columns(table)
    columns.lengths("wall")
    with pytest.raises(InputError, match="units='in'"):
        columns.raise_faults()


@pytest.mark.parametrize(
    ("content", "names", "rows"),
    [
        ("id,2015,2020\nA,6.1,6\nB,7,6.5\n", ["id", "2015", "2020"], [2, 3]),
        ("Survey,North\nid,2015,2020\nA,6.1,6\n", ["id", "2015", "2020"], [3]),
        ("id,kind\nA,pipe\n\nB,bend\nC,tee\n", ["id", "kind"], [2, 4, 5]),
        ("id,wall\nA,lost\nB,6\nC,7\n", ["id", "wall"], [2, 3, 4]),
        ("id,wall\n\nA,5\nB,6\nC,7\n", ["id", "wall"], [3, 4, 5]),
        (",id,wall\n0,A,6\n", ["column 1", "id", "wall"], [2]),
        ("id,wall,wall\nA,6,5\n", ["id", "wall [1]", "wall [2]"], [2]),
        ("id,wall\nTotal 1,6\nTotal 2,\n", ["id", "wall"], [2, 3]),
        ("id,wall\n", ["id", "wall"], []),
        ("wall\n6.35\n", ["wall"], [2]),
    ],
)
def test_headers(save, content, names, rows):
    table = read_table(save(content))
    assert (table.columns.tolist(), table.index.tolist()) == (names, rows)


def test_a_long_file_of_distinct_cells(save):
    n = 55_000  # more than one batch, and enough for the vectorised matching
    days = pd.date_range("2000-01-01", periods=n, freq="h")
    walls = np.arange(n) / 4
    rows = zip(days.strftime("%d.%m.%Y %H:%M"), walls, strict=True)
    lines = [
        f"{i:06};{d};{f'{w:_.2f}'.replace('.', ',').replace('_', '.')} mm"
        for i, (d, w) in enumerate(rows)
    ]
    lines[-1] = lines[-1].replace(" mm", " ft")
    columns = Columns(save("\n".join(["id;date;wall", *lines])))
    assert columns.labels("id")[[0, -1]].tolist() == ["000000", "054999"]
    assert (to_date(columns.years("date")) == days).all()
    np.testing.assert_array_equal(columns.lengths("wall")[:-1], walls[:-1])
    with pytest.raises(InputError, match=r"^walls\.csv, column 'wall', row 55001 "):
        columns.raise_faults()


def test_the_example_readings():
    table = offshore_readings()
    assert (table.index.name, table.attrs["source"]) == ("row", "offshore_platform.csv")
    assert (len(table), table["Component"].nunique()) == (181, 64)


def test_field_files_agree_with_pandas(field_data):
    for path in sorted(field_data.glob("*.csv")):
        expected = pd.read_csv(path, low_memory=False)
        pd.testing.assert_frame_equal(
            read_table(path).reset_index(drop=True), expected, obj=path.name
        )
