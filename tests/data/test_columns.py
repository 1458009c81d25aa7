"""Each kind of cell is understood or refused, and never turned into something else."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest

from wearout.data.columns import Columns
from wearout.data.dates import to_date, to_year
from wearout.data.errors import DataWarning, InputError
from wearout.data.labels import canonical, label_index, positions, respell
from wearout.data.units import megapascals, millimetres

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan
AUGUST = 2001 + 225 / 365  # 14 August 2001


def read(method, cells, *, name="x", dayfirst=None, **options):
    column = cells if isinstance(cells, pd.Series) else pd.Series(cells, dtype=object)
    columns = Columns(column.to_frame(name), dayfirst=dayfirst)
    values = getattr(columns, method)(name, **options)
    columns.raise_faults()
    return values.tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *["2001-08-14", "2001/8/14", "2001.08.14", "20010814", 20010814, "2001年8月14日"],
        *["14/08/2001", "14.8.2001", "14-08-2001", "8/14/2001"],
        *["14 Aug 2001", "14-AUG-2001", "14Aug2001", "14th August 2001", "August 14, 2001"],
        *["Tuesday, 14 August 2001", "14. August 2001", "14 août 2001", "14 de agosto de 2001"],
        *["2001-08-14T00:00:00Z", "2001/08/14 00:00:00+00", "2001-08-14 00:00:00.000-05:00"],
        *["8/14/2001 12:00:00 AM", "14/08/2001 00:00 CEST", 37117, 37117.0, "37117"],
        *[dt.date(2001, 8, 14), np.datetime64("2001-08-14"), pd.Timestamp("2001-08-14", tz="EST")],
    ],
    ids=repr,
)
def test_one_day_however_it_is_written(cell):
    assert read("years", [cell, None], required=False) == pytest.approx(
        [AUGUST, NAN], abs=1e-10, nan_ok=True
    )


@pytest.mark.parametrize(
    ("cells", "dayfirst", "expected"),
    [
        (["02/07/2020", "14/08/2001"], None, [2020.5, AUGUST]),
        (["07/02/2020", "08/14/2001"], None, [2020.5, AUGUST]),
        (["02/07/2020", "2020-07-02"], True, [2020.5, 2020.5]),
        (["07/02/2020"], False, [2020.5]),
        (["01/01/2018"], None, [2018]),
        (["2019-07-02 12:00", "2 Jul 2019 12:00 pm", 43648.5], None, [2019.5] * 3),
        (["Jan 2018", "2018-01", "01/2018"], None, [2018] * 3),
        ([1950, "2018-01-01", 43101], None, [1950, 2018, 2018]),
        ([3654, 43101], None, [1910, 2018]),
        ([0, "3,5", 2018.25], None, [0, 3.5, 2018.25]),
    ],
)
def test_columns_of_times(cells, dayfirst, expected):
    assert read("years", cells, dayfirst=dayfirst) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("method", "cells", "options", "message"),
    [
        ("years", ["01/02/2020", "03/04/2021"], {}, "rows 0, 1.*dayfirst=True"),
        ("years", ["13/02/2020", "14/02/2020", "02/15/2020"], {}, "row 2.*other rows"),
        ("years", ["02/15/2020"], {"dayfirst": True}, "month first, but dayfirst=True"),
        ("years", ["2019-02-29", "31/04/2020", "2020-13-01", "soon"], {}, "rows 0, 1, 2, 3"),
        ("years", ["2020-01-01 25:00", "14 jui 2020", "08.2018"], {}, "rows 0, 1, 2.*not a date"),
        ("years", ["9999-12-31", "1899-12-30", "0018-01-01"], {}, "rows 0, 1, 2.*placeholder"),
        ("years", ["2020-01-01", 0], {}, "row 1.*number among dates"),
        ("years", [1950, 3654, 43101], {}, "row 0.*number among dates"),
        ("years", [2018, 5000, 1_600_000_000], {}, "rows 1, 2.*neither a year"),
        ("years", [dt.date(2020, 2, 7), "14/08/2001"], {}, "row 0.*swapped"),
        ("years", pd.Series(pd.to_datetime([None, "2020-01-01"])), {}, "row 0: is blank"),
        ("years", [True], {}, "not a date"),
        ("numbers", ["6.35", "6.4", "6,5"], {}, "row 2.*one decimal mark"),
        ("numbers", ["1,23,4", "1 2", "10²", "1_0", "0x1", "6 mm"], {}, "rows 0, 1, 2, 3, 4, 5 "),
        ("numbers", [True, dt.date(2020, 3, 6), [1]], {}, "rows 0, 1, 2.*not a number"),
        ("numbers", ["inf", "1e999"], {}, "rows 0, 1.*infinite"),
        ("numbers", [1, "n/a"], {}, "row 1.*is blank"),
        ("numbers", [0, -1], {"minimum": 0}, "row 1 .*below 0"),
        ("numbers", [0, 1], {"positive": True}, "row 0 .*not above zero"),
        ("lengths", ["<0.5"], {"required": False}, "'<0.5'.*bound.*leave the cell blank"),
        ("lengths", ["6 ft", "approx 6", "5-6"], {"required": False}, "rows 0, 1, 2"),
        ("lengths", ["25%"], {}, "no wall thickness"),
        ("lengths", [25], {"units": "%"}, "wall thickness is needed"),
        ("lengths", [120], {"units": "%", "wall": 10}, "over 100%"),
        ("lengths", [1], {"units": "furlong"}, "Unknown length unit"),
        ("lengths", [0.25], {"name": "Wall (inches)"}, "units='in'"),
        ("lengths", [6.35], {"name": "wall_mm", "units": "in"}, "units='mm'"),
        ("lengths", [25], {"name": "Depth [%]"}, "units='%'"),
        ("labels", ["A", "1.00001E+14"], {}, "row 1.*lost digits"),
        ("labels", pd.Series([1.0, 2.0**60]), {}, "row 1.*lost digits"),
        ("labels", ["A", "#REF!"], {}, "row 1.*spreadsheet error"),
        ("labels", ["A", " - "], {}, "row 1.*is blank"),
        ("flags", ["yes", "maybe", 2], {}, "rows 1, 2"),
    ],
)
def test_refusals(method, cells, options, message):
    with pytest.raises(InputError, match=message):
        read(method, cells, **options)


@pytest.mark.parametrize(
    ("method", "cells", "options", "expected"),
    [
        ("numbers", ["−1,5", "1.250", 1.234, "N/A"], {"required": False}, [-1.5, 1250, 1.234, NAN]),
        ("numbers", pd.Series([6.35], dtype="float32"), {}, [6.35]),
        ("numbers", pd.Series([6, None], dtype="Int64"), {"required": False}, [6, NAN]),
        ("numbers", pd.Series(["6.5", "7"], dtype="category"), {}, [6.5, 7]),
        ("lengths", [0.25, "250 mils", '0.25"', "6.35 MM"], {"units": "in"}, [6.35] * 4),
        ("lengths", [25, "50 %", "1 mm"], {"units": "%", "wall": [8, 10, NAN]}, [2, 5, 1]),
        ("lengths", [6], {"name": "Wall in 2018"}, [6]),
        ("labels", [17, 17.0, " 17", "17.0", "017", "1.10"], {}, ["17"] * 4 + ["017", "1.10"]),
        ("labels", ["Pump  a", "PUMP A ", "None"], {}, ["Pump a", "Pump a", "None"]),
        ("labels", ["1", "NA", None], {"required": False}, ["1", None, None]),
        ("labels", ["10\u00a0080", 10080], {}, ["10080", "10080"]),
        ("flags", ["Y", "x", 1.0, "TRUE", "no", 0, None, "-"], {}, [True] * 4 + [False] * 4),
    ],
)
def test_understood(method, cells, options, expected):
    assert read(method, cells, **options) == pytest.approx(expected, abs=1e-12, nan_ok=True)


@pytest.mark.parametrize(
    ("method", "cells", "options", "expected", "message"),
    [
        ("years", ["14-Aug-01", "1-Jan-98"], {}, [AUGUST, 1998], "two-digit year"),
        ("labels", ["950", "10,080"], {}, ["950", "10,080"], "row 1.*thousands"),
        ("labels", ["EU", "NA"], {}, ["EU", "NA"], "row 1.*read as a name"),
        ("lengths", [0.2], {"units": "%", "wall": 10}, [0.02], "fractions of the wall"),
    ],
)
def test_understood_with_a_warning(method, cells, options, expected, message):
    with pytest.warns(DataWarning, match=message):
        assert read(method, cells, **options) == pytest.approx(expected)


def test_every_fault_is_reported_once_with_all_its_rows():
    frame = pd.DataFrame({"id": [None] + ["A"] * 19, "wall": "thin"}, index=range(2, 22))
    columns = Columns(frame)
    columns.labels("id"), columns.numbers("wall"), columns.numbers("wall")
    with pytest.raises(InputError, match=r"(?s)2 faults.*row 2: is blank.*and 12 more") as caught:
        columns.raise_faults()
    assert pickle.loads(pickle.dumps(caught.value)).faults[1].rows == tuple(range(2, 22))


def test_finding_columns():
    frame = pd.DataFrame({"Wall\nmin": [1], "DD": [2], "dd": [3]}, index=pd.Index([7], name="id"))
    columns = Columns(frame)
    assert [columns.numbers(c)[0] for c in (" wall MIN", "DD", "dd", "ID")] == [1, 2, 3, 7]
    with pytest.raises(InputError, match="could be any of"):
        columns.numbers("Dd")
    with pytest.raises(InputError, match=r"Did you mean 'Wall\\nmin'.*Also missing: 'date'"):
        columns.require("wal min", "date")


def test_is_dated():
    columns = Columns(pd.DataFrame({"a": [2018], "b": ["2018"], "c": [43101], "d": ["2018-01-01"]}))
    assert [columns.is_dated(column) for column in "abcd"] == [False, False, True, True]


def test_covariates():
    frame = pd.DataFrame({"Size": ["1,5", "-"], "Kind": ["pvc", "PVC"], "Zone": ["01", "2"]})
    expected = pd.DataFrame({"size": [1.5, NAN], "kind": ["pvc", "pvc"], "zone": ["01", "2"]})
    pd.testing.assert_frame_equal(Columns(frame.set_axis([5, 9])).covariates(expected), expected)
    with pytest.warns(DataWarning, match="row 2.*'15o'.*categories"):
        Columns(pd.DataFrame({"size": ["100", "200", "15o"]})).covariates(["size"])


def test_label_indexes():
    assert label_index(["W10", "w2", "W2", None, "007"]).tolist() == ["007", "w2", "W10"]
    pd.testing.assert_index_equal(label_index(["10", 2.0], "id"), pd.Index([2, 10], name="id"))
    assert positions(pd.Index([17, 3]), ["3", 17.0, 3]).tolist() == [1, 0, 1]
    assert respell(["pvc", "New", "NEW", ""], ["PVC"]).tolist() == ["PVC", "New", "New", None]
    assert canonical(pd.NA) is None
    with pytest.raises(InputError, match="Unknown pipe labels: '017', 'x'"):
        positions([17], ["017", 17, "x"], what="pipe")


def test_single_dates():
    assert [to_year(x) for x in (3, "2018", "1 Jan 2018", dt.date(2020, 7, 2))] == [
        *(3, 2018, 2018, 2020.5)
    ]
    assert to_date(AUGUST) == pd.Timestamp("2001-08-14")
    assert to_date([2020.5, NAN]).tolist() == [pd.Timestamp("2020-07-02"), pd.NaT]
    for value in ("01/02/2020", None, NAN, np.inf, "soon"):
        with pytest.raises(InputError):
            to_year(value)


def test_unit_factors():
    assert millimetres("Inches") == pytest.approx(1000 * millimetres("mil"))
    assert megapascals("bar") / megapascals("PSI") == pytest.approx(14.5037738)
    with pytest.raises(InputError, match=r"'MPa', 'bar', 'psi', 'ksi'"):
        megapascals("atm")
