"""For every model: valid records read the same in any form, and damaged ones fail cleanly."""

import csv
import datetime as dt

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wearout as wo

pytestmark = pytest.mark.filterwarnings("ignore::wearout.data.errors.DataWarning")

KINDS = ["walls", "lifetimes", "register", "ratings"]
AMOUNTS = st.integers(1, 300_000).map(lambda hundredths: hundredths / 100)
DAYS = st.dates(dt.date(2000, 1, 1), dt.date(2019, 12, 31))
ASSET = st.fixed_dictionaries(
    {
        "Asset id": st.text("0179", min_size=1, max_size=4)
        | st.text('AÖ1-,;"', max_size=4).map("P{}".format),
        "Zone": st.sampled_from(["Höhe", "Tal, West", "01"]),
        "Size": AMOUNTS,
        "Laid": st.dates(dt.date(1930, 1, 1), dt.date(1999, 12, 31)),
        "visits": st.dictionaries(DAYS, AMOUNTS, min_size=1, max_size=3),
        "Cause": st.sampled_from([None, "leak", "Bruch; quer"]),
    }
)
FLEETS = st.lists(ASSET, min_size=1, max_size=4, unique_by=lambda asset: asset["Asset id"])
TEXT_FILES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "lineterminator": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "layout": st.sampled_from(
            [list, lambda rows: [["Survey, 2020"], [], *rows], lambda rows: [*rows, [], rows[0]]]
        ),
    }
)
SPELLINGS = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
        "date": st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%B %d, %Y"]),
        "blank": st.sampled_from(["", "-", "n/a"]),
    }
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("records")


def tables_of(kind, fleet):
    assets = pd.DataFrame(fleet, dtype=object).drop(columns="visits")
    visits = pd.DataFrame(
        [
            asset | {"Date": day, "Wall": wall, "Grade": 8 - i}
            for asset in fleet
            for i, (day, wall) in enumerate(sorted(asset["visits"].items()))
        ],
        dtype=object,
    ).drop(columns="visits")
    if kind == "lifetimes":
        return [assets.assign(Age=[max(asset["visits"].values()) for asset in fleet])]
    return [assets, visits[["Asset id", "Date", "Cause"]]] if kind == "register" else [visits]


def spelled(table, marks, date, blank):
    def text(cell):
        if isinstance(cell, float):
            return f"{cell:,.2f}".translate(dict(zip(map(ord, ",."), marks, strict=True)))
        return cell.strftime(date) if isinstance(cell, dt.date) else cell or blank

    return table.map(text)


def year(day):
    start, end = dt.date(day.year, 1, 1), dt.date(day.year + 1, 1, 1)
    return day.year + (day - start) / (end - start)


def times_of(kind, records):
    """Each asset's times, as the records hold them."""
    if kind == "register":
        records = records[records["failed"]].assign(time=records["installed"] + records["age"])
    times = records["age" if kind == "lifetimes" else "time"]
    return times.groupby(records["asset"].astype(str)).agg(list).to_dict()


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(fleet=FLEETS, file=TEXT_FILES | st.sampled_from(["xlsx", "parquet"]), spelling=SPELLINGS)
def test_valid_records_read_back_the_same(kind, kinds, save_as, folder, fleet, file, spelling):
    tables = tables_of(kind, fleet)
    paths = [
        save_as(folder / str(i), table, file)
        if isinstance(file, str)
        else save_as(folder / str(i), spelled(table, **spelling), **file)
        for i, table in enumerate(tables)
    ]
    try:
        found = kinds[kind].understood(*paths)
    except wo.InputError as error:
        assert all("dayfirst=" in fault.remedy for fault in error.faults) and error.faults
        found = kinds[kind].understood(*paths, dayfirst=spelling["date"].startswith("%d"))
    pd.testing.assert_frame_equal(found, kinds[kind].understood(*tables), rtol=0, atol=1e-9)
    times = times_of(kind, found)
    for asset in fleet:
        visits = asset["visits"]
        written = [max(visits.values())] if kind == "lifetimes" else sorted(map(year, visits))
        assert times[asset["Asset id"]] == pytest.approx(written, abs=1e-9)


JUNK = st.one_of(
    st.sampled_from(
        [None, "", "NA", "#REF!", "<1", "0", "-3", "1e999", "31/02/2001", "9999-12-31"]
    ),
    st.sampled_from(
        [0, -1.5, 1e200, float("inf"), True, dt.date(1, 1, 1), dt.time(3), [1], b"\xff"]
    ),
    st.text("0123456789-/.,:e% mjan", max_size=10),
    st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)),
)


def of_others(records, damaged):
    """The records of the assets that were left whole."""
    kept = records["asset"].isin({"007", "17", "Süd-3"} - damaged)
    return records[kept].reset_index(drop=True)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(data=st.data(), junk=JUNK, rule=st.sampled_from([None, "error", "replace", "keep_both"]))
def test_a_damaged_cell_is_refused_or_spoils_no_other_asset(kind, kinds, data, junk, rule):
    """With a `rule`, the damaged tables come as an update to the sound ones."""
    sample = kinds[kind]
    tables = [table.copy() for table in sample.tables]
    table = tables[data.draw(st.integers(0, len(tables) - 1))]
    row, column = (data.draw(st.sampled_from(list(axis))) for axis in table.axes)
    damaged = {table.at[row, "Asset id"], str(junk).strip()}
    table.at[row, column] = junk
    try:
        if rule is None:
            model = sample.model(*tables)
        else:
            more = {"assets": tables[0]} if kind == "register" else {}
            model, _ = sample.clean.updated(tables[-1], on_conflict=rule, **more)
        assert model.describe()
    except wo.InputError:
        return
    pd.testing.assert_frame_equal(
        of_others(model.records, damaged), of_others(sample.clean.records, damaged)
    )


SPLINTERS = st.binary(max_size=2) | st.sampled_from([b'"', b",", b"\n", b";", b"e9", b"-", b"."])


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(data=st.data(), lost=st.sampled_from([0, 1, 4, 10**6]), splinter=SPLINTERS)
def test_a_damaged_file_is_refused_or_keeps_the_assets_before_the_damage(
    kind, kinds, save_as, folder, data, lost, splinter
):
    sample = kinds[kind]
    paths = [
        save_as(folder / str(i), t.sort_values("Asset id")) for i, t in enumerate(sample.tables)
    ]
    path = data.draw(st.sampled_from(paths))
    content = path.read_bytes()
    at = data.draw(st.integers(content.index(b"\n17") + 1, len(content)))
    path.write_bytes(content[:at] + splinter + content[at + lost :])
    try:
        records = sample.model(*paths).records
    except wo.InputError:
        return
    damaged = {"17", "Süd-3"}
    found, expected = (
        of_others(table, damaged).select_dtypes("number")
        for table in (records, sample.clean.records)
    )
    pd.testing.assert_frame_equal(found, expected)
