import csv

import numpy as np
import pandas as pd
import pytest

from wearout.data.export import write_csv
from wearout.data.read import read_table

UNSAFE = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "007", "1-2", "MAR1", "12E3", "'=1"]


def test_text_stays_text_and_reads_back(tmp_path):
    names = [*UNSAFE, 'a,"b"\nc', "Süd", "'tis"]
    frame = pd.DataFrame({"=name": names, "rate": -0.1, "wait": np.inf, "due": True, "gap": np.nan})
    path = tmp_path / "out.csv"
    write_csv(frame, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file))
    assert [row[0] for row in rows[:-3]] == [f"'{name}" for name in ["=name", *UNSAFE]]
    assert rows[1][1] == "-0.1"
    pd.testing.assert_frame_equal(read_table(path).reset_index(drop=True), frame)


@pytest.mark.parametrize(
    ("index", "written"),
    [
        (None, '"x"\n1\n'),
        (pd.Index(["=A"], name="asset"), '"asset","x"\n"\'=A",1\n'),
        (pd.CategoricalIndex(["=A"], name="asset"), '"asset","x"\n"\'=A",1\n'),
    ],
)
def test_a_named_index_is_written(tmp_path, index, written):
    write_csv(pd.DataFrame({"x": [1]}, index=index), tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == [written]
