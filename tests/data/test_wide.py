import pandas as pd
import pytest

from wearout.data.columns import Columns
from wearout.data.errors import InputError
from wearout.data.wide import stack_campaigns

pytestmark = pytest.mark.filterwarnings("error")


def records(long, **options):
    columns = Columns(long)
    values = columns.lengths("value", required=False, **options)
    found = zip(columns.rows, columns.labels("id"), columns.years("time"), values, strict=True)
    columns.raise_faults()
    return [(row, id_, year, None if pd.isna(x) else x) for row, id_, year, x in found]


def wide(first="a", second="b", **more):
    table = {"id": ["A", "B", "C"], first: [6.5, 7, None], second: ["6,25", "-", None], **more}
    return pd.DataFrame(table, index=[2, 3, 4])


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        (wide(2018, 2020.5), [2018, 2020.5]),
        (wide("Wall Jan 2018", "Wall_2020-07-02"), ["wall jan 2018", "Wall_2020-07-02"]),
        (wide("UT 2018", "UT 2 July 2020"), ["UT 2018", "UT 2 July 2020"]),
        (wide(), {"a": 2018, "b": pd.Timestamp("2020-07-02")}),
        (wide(when=["2020-07-02", None, None]), {"a": "1 Jan 2018", "b": "When"}),
    ],
)
def test_stacking(table, columns):
    assert records(stack_campaigns(table, columns=columns)) == [
        (2, "A", 2018, 6.5),
        (2, "A", 2020.5, 6.25),
        (3, "B", 2018, 7),
        (4, "C", 2018, None),
    ]


@pytest.mark.parametrize(
    ("table", "columns", "message"),
    [
        (wide(), ["a", "b"], "does not hold one year"),
        (wide(), {"a": "01/02/2018", "b": "03/04/2020"}, "dayfirst"),
        (wide(), {"a": 2018, "c": 2020}, "Unknown column 'c'"),
        (wide(), {"a": 2018, "A": 2020}, "twice"),
        (wide(Time=1), {"a": 2018}, "Pass time="),
        (wide("2018 (mm)", "2020 (in)"), ["2018 (mm)", "2020 (in)"], "different units"),
        (wide("2018 (in)", "2020 (in)"), ["2018 (in)", "2020 (in)"], "units='in'"),
        (wide(c=[1, "thin", 1]), {"a": 2018, "c": 2020}, r"column 'c', row 3 \('thin'\)"),
    ],
)
def test_refusals(table, columns, message):
    with pytest.raises(InputError, match=message):
        records(stack_campaigns(table, columns=columns))
