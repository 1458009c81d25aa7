"""Each way of saving records gives every model the clean records, or asks what would settle it."""

import csv
import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import pandas as pd
import pytest

import wearout as wo

ALL = ("walls", "lifetimes", "register", "ratings")
DATED = ("walls", "register", "ratings")
NUMBERS, DATES, LABELS = ("Size", "Wall", "Age"), ("Date", "Laid"), ("Asset id", "Zone", "Cause")


@dataclass(frozen=True)
class Form:
    """How tables are changed (`edit`) and saved. With no `file`, they stay DataFrames.

    If it `asks`, it is refused in those words until it is given the options of `read_table`
    (`read`) or of the model (`options`); with neither it stays refused. `means` changes the clean
    tables, where the form cannot hold them.
    """

    edit: Callable = lambda table: table
    file: dict | None = field(default_factory=dict)
    kinds: tuple = ALL
    asks: str | None = None
    read: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    means: Callable | None = None
    warns: str | None = None


def cells(columns, change):
    """An edit of each filled cell of those `columns` that a table has."""

    def edit(table):
        changed = {
            n: [v if v is None else change(v) for v in table[n]] for n in columns if n in table
        }
        return table.assign(**{n: pd.Series(v, table.index, object) for n, v in changed.items()})

    return edit


def numbers(thousands, decimal):
    signs = {ord(","): thousands, ord("."): decimal}
    return cells(NUMBERS, lambda value: f"{value:,.2f}".translate(signs))


def dates(form):
    return cells(DATES, lambda day: day.strftime(form))


def blanks(*marks):
    return lambda table: table.fillna({name: marks[i % len(marks)] for i, name in enumerate(table)})


def names(change):
    return lambda table: table.rename(columns=change)


def later_rows(change):
    """An edit of the labels that have already been written once."""

    def edit(table):
        again = {n: table[n].duplicated() & table[n].notna() for n in LABELS if n in table}
        return table.assign(
            **{n: table[n].mask(m, table[n][m].map(change)) for n, m in again.items()}
        )

    return edit


def converted(column, factor, name=None):
    scale = cells([column], lambda value: round(value * factor, 9))
    return lambda table: scale(table).rename(columns={column: name or column})


def units_row(units):
    return {"layout": lambda rows: [rows[0], [units.get(name) for name in rows[0]], *rows[1:]]}


def titled(rows):
    return [["Survey of the north side"], ["Exported:", "2021-03-04"], [], *rows]


def paged(rows):
    return [["Listing"], *rows[:3], [], ["Listing"], rows[0], *rows[3:]]


def gappy(rows):
    return [[], *([None, *row[:2], None, *row[2:]] for row in [*rows[:2], [], *rows[2:], []])]


XLSX, PARQUET, SEMICOLONS = {"kind": "xlsx"}, {"kind": "parquet"}, {"delimiter": ";"}
EARLY_DAYS = cells(DATES, lambda day: day.replace(day=min(day.day, 12)))
NEW_YEAR = cells(DATES, lambda day: day.replace(month=1, day=1))
NUMBERED = cells(["Asset id"], {"007": "7", "17": "17", "Süd-3": "300"}.get)
CYRILLIC = cells(LABELS[:2], lambda text: text.replace("Süd", "Юг").replace("Höhe", "Север"))
FULL_WIDTH = str.maketrans("Tal0125.", "Ｔａｌ０１２５．")
WHOLE_SIZES = cells(["Size"], lambda size: float(round(size)))

FORMS = {
    # Files
    "UTF-8": Form(file={"lineterminator": "\n"}),
    "UTF-8 with a mark, all quoted": Form(file={"encoding": "utf-8-sig", "quoting": csv.QUOTE_ALL}),
    "UTF-16 with tabs": Form(file={"encoding": "utf-16", "delimiter": "\t"}),
    "UTF-16 with no mark, old Mac lines": Form(
        file={"encoding": "utf-16-be", "lineterminator": "\r"}
    ),
    "Windows-1252": Form(file={"encoding": "cp1252"}, warns="1252"),
    "Windows-1251": Form(
        CYRILLIC,
        {"encoding": "cp1251"},
        asks="encoding=",
        read={"encoding": "cp1251"},
        means=CYRILLIC,
    ),
    "Excel": Form(file=XLSX),
    "Excel, text cells under a title": Form(cells(NUMBERS + DATES, str), XLSX | {"layout": titled}),
    "Excel, a later sheet": Form(
        file=XLSX | {"sheets": [("Costs", [["Item", "Price"], ["Scan", 3], ["Repair", 40]])]},
        asks="sheet=",
        read={"sheet": "Records"},
    ),
    "Parquet": Form(file=PARQUET),
    "DataFrame of text": Form(cells([*NUMBERS, *DATES, "Grade"], str), None),
    "DataFrame, typed and indexed by id": Form(
        lambda table: (
            cells(DATES, pd.Timestamp)(table)
            .convert_dtypes()
            .astype({"Asset id": "category"})
            .set_index("Asset id")
        ),
        None,
    ),
    # Numbers
    "semicolons and decimal commas": Form(numbers("", ","), SEMICOLONS),
    "thousands with commas": Form(numbers(",", ".")),
    "thousands with points": Form(numbers(".", ","), SEMICOLONS),
    "thousands with spaces": Form(numbers("\u202f", ","), {"delimiter": "|"}),
    "thousands or decimals": Form(
        cells(["Size"], lambda size: f"{size:,.0f}"),
        None,
        asks="decimal=",
        options={"decimal": "."},
        means=WHOLE_SIZES,
    ),
    "a bound": Form(
        cells(["Wall", "Age"], lambda value: f"<{value}"), kinds=ALL[:2], asks="is a bound"
    ),
    "a bound as a covariate": Form(
        cells(["Size"], lambda v: "<0.5" if v < 500 else v), asks="'<0.5'"
    ),
    "a unit in a covariate": Form(cells(["Size"], "{} mm".format), asks="'1250.5 mm'"),
    "a unit in a length": Form(
        cells(["Wall"], lambda v: f"{v} mm" if v < 20 else f"{v / 25.4:.1f} in"), kinds=("walls",)
    ),
    "a unit in an age": Form(
        cells(["Age"], "{} years".format), kinds=("lifetimes",), asks="number alone"
    ),
    "a bound as a grade": Form(cells(["Grade"], "<{}".format), kinds=("ratings",), asks="`grades`"),
    "a quantity padded with zeros": Form(
        cells(["Size"], "{:06.0f}".format), kinds=("ratings",), means=WHOLE_SIZES
    ),
    # Layout
    "title rows": Form(file={"layout": titled}),
    "empty rows and columns": Form(file={"layout": gappy}),
    "a repeated header": Form(file={"layout": paged}),
    "headers with other case, spaces and line breaks": Form(
        names(lambda name: f" {name.upper()} ".replace("T I", "T\nI"))
    ),
    "labels with other case and spaces": Form(later_rows(lambda label: f" {label.upper()}\u00a0")),
    "full-width letters and digits": Form(
        cells(["Zone", "Size"], lambda value: str(value).translate(FULL_WIDTH))
    ),
    # Dates
    "day first": Form(dates("%d/%m/%Y"), kinds=DATED),
    "month first, with times": Form(dates("%m/%d/%Y 12:00 AM"), kinds=DATED),
    "month names": Form(dates("%d %B %Y"), kinds=DATED),
    "zones": Form(dates("%Y-%m-%dT00:00:00+02:00"), kinds=DATED),
    "serials": Form(cells(DATES, lambda day: (day - dt.date(1899, 12, 30)).days), kinds=DATED),
    "bare years": Form(dates("%Y"), kinds=("walls", "ratings"), means=NEW_YEAR),
    "bare years in a log": Form(
        dates("%Y"),
        kinds=("register",),
        means=lambda table: cells(["Date"], lambda day: day.year + 0.5)(NEW_YEAR(table)),
    ),
    "either order": Form(
        lambda table: dates("%d/%m/%Y")(EARLY_DAYS(table)),
        kinds=DATED,
        asks="dayfirst=",
        options={"dayfirst": True},
        means=EARLY_DAYS,
    ),
    "both orders": Form(
        cells(["Date"], lambda day: "14/08/2001" if day.year == 2001 else "02/23/2010"),
        kinds=DATED,
        asks="order",
    ),
    "a date marked as missing": Form(
        cells(["Date"], lambda day: "NA" if day.year == 2001 else f"{day:%d %b %Y}"),
        kinds=("walls", "ratings"),
        asks="is blank",
    ),
    # Ids and blanks
    "ids as 17, 17.0 and '17'": Form(
        lambda table: later_rows(lambda label: f"{label}.0" if label.isdigit() else label)(
            NUMBERED(table)
        ),
        means=NUMBERED,
    ),
    "ids stored as floats": Form(
        lambda table: cells(["Asset id"], float)(NUMBERED(table)), PARQUET, means=NUMBERED
    ),
    "n/a": Form(blanks("n/a")),
    "dashes": Form(blanks(" - ")),
    "NA among numbers": Form(blanks("NA"), kinds=("walls", "ratings")),
    "NA as a cause": Form(
        blanks("NA"),
        kinds=("lifetimes",),
        asks="`censored`",
        options={"censored": "NA"},
        warns="as a name",
    ),
    "NA in a log": Form(
        blanks("NA"),
        kinds=("register",),
        asks="`unknown`",
        options={"unknown": "NA"},
        warns="as a name",
    ),
    "a word for no failure": Form(
        blanks("No"), kinds=("lifetimes",), asks="`censored`", options={"censored": "no"}
    ),
    "a flagged zero": Form(
        lambda table: table.assign(
            Skipped=table["Wall"].isna().map({True: "yes", False: ""})
        ).fillna("0.00"),
        kinds=("walls",),
        asks="`missing=`",
        options={"missing": "Skipped"},
    ),
    # Units
    "inches": Form(
        converted("Wall", 1 / 25.4, "Wall (in)"),
        kinds=("walls",),
        asks="units='in'",
        options={"units": "in"},
    ),
    "mils in a row of units": Form(
        converted("Wall", 1 / 0.0254),
        units_row({"Wall": "mils"}),
        ("walls",),
        "units='mil'",
        options={"units": "mil"},
    ),
    "days": Form(
        converted("Age", 365.25, "Age (days)"),
        kinds=("lifetimes",),
        asks="units='days'",
        options={"units": "days"},
    ),
    "months in a row of units": Form(
        converted("Age", 12),
        units_row({"Age": "months"}),
        ("lifetimes",),
        "units='months'",
        options={"units": "months"},
    ),
    "times in months": Form(
        cells(DATES, lambda day: (day.year - 1975) * 12),
        units_row({"Date": "months"}),
        DATED,
        "from months to years",
    ),
}
CASES = [(name, kind) for name, form in FORMS.items() for kind in form.kinds]


@pytest.fixture(scope="module")
def clean(kinds):
    @cache
    def records(name, means=None):
        return kinds[name].understood(*map(means or Form.edit, kinds[name].tables))

    return records


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_a_form_gives_the_clean_records_or_says_what_settles_it(
    name, kind, kinds, clean, save_as, tmp_path
):
    form, sample = FORMS[name], kinds[kind]
    given = [form.edit(table) for table in sample.tables]
    # A header that states its unit is part of the column's name.
    headers = {name.split(" (")[0]: name for name in given[0] if " (" in name}
    named = {k: headers[v] for k, v in sample.arguments.items() if str(v) in headers}
    if form.file is not None:
        given = [save_as(tmp_path / f"{i}.dat", t, **form.file) for i, t in enumerate(given)]

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wo.DataWarning)
        if form.asks:
            with pytest.raises(wo.InputError) as refusal:
                sample.model(*given, **named)
            assert form.asks in str(refusal.value)
            if not form.read and not form.options:
                return
        if form.read:
            given = [wo.read_table(path, **form.read) for path in given]
        found = sample.understood(*given, **named, **form.options)
    pd.testing.assert_frame_equal(found, clean(kind, form.means), rtol=0, atol=1e-9)
    doubts = [str(w.message) for w in caught if w.category is wo.DataWarning]
    assert {bool(form.warns and form.warns in doubt) for doubt in doubts} == (
        {True} if form.warns else set()
    )


def test_the_clean_records_are_what_was_written(clean):
    first, second, laid = 2001 + 225 / 365, 2010 + 33 / 365, 1988 + 84 / 366
    expected = {
        "walls": {"time": [first, second], "thickness": [12.7, 11.43], "Size": [1250.5] * 2},
        "lifetimes": {"age": [12.5], "cause": ["burst"], "Size": [1250.5]},
        "register": {"age": [first - laid, second - laid, 2020 - laid], "failed": [1, 1, 0]},
        "ratings": {"time": [first, second], "rank": [0, 2], "installed": [laid] * 2},
    }
    for kind, columns in expected.items():
        records = clean(kind)
        assert records.groupby("asset")["group"].first().to_dict() == {
            "007": "Höhe",
            "17": "Tal",
            "Süd-3": "Höhe",
        }
        for name, values in columns.items():
            assert list(records.loc[records["asset"] == "007", name]) == pytest.approx(
                values, abs=1e-9
            )


@pytest.mark.parametrize("kind", ALL)
def test_all_faults_are_listed_at_the_rows_that_the_user_sees(kind, kinds, save_as, tmp_path):
    tables, spoilt = [table.copy() for table in kinds[kind].tables], set()
    for i, table in enumerate(tables):
        for row, name in enumerate(n for n in table if n in (*DATES, "Wall", "Age", "Grade")):
            table.loc[row, name] = "see note"
            spoilt.add((f"{i}.csv", name, (row + 5,)))
    files = [save_as(tmp_path / f"{i}.csv", t, layout=titled) for i, t in enumerate(tables)]
    with pytest.raises(wo.InputError) as refusal:
        kinds[kind].model(*files)
    assert {(f.source, f.column, f.rows) for f in refusal.value.faults} == spoilt
