"""Reading, checking and joining records of graded inspections."""

import numpy as np
import pandas as pd
import pytest

import wearout as wo
from wearout.data.merge import Tally

GRADES = {"surface": [1, 2, 3], "body": ["good", "fair", "poor"]}
COLUMNS = ["id", "laid", "size", "year", "surface", "body", "lined"]
VISITS = [
    ("A", 1980, 100, 2000, 2, None, None),
    ("A", 1980, 100, 2005, None, "Fair", None),
    ("B", 1990, 200, 2000, 1, "good", None),
    ("C", 1995, 200, None, None, None, None),
]


def table(rows):
    return pd.DataFrame(rows, columns=COLUMNS, index=range(2, 2 + len(rows)))


def model(rows=VISITS, **options):
    names = {"asset": "id", "time": "year", "installed": "laid", "lined": {"surface": "lined"}}
    return wo.CompoundMarkov(table(rows), **{"grades": GRADES, **names, **options})


def test_records_have_a_row_for_each_rating_taken():
    read = model()
    assert read.records[["asset", "time", "rating", "grade", "rank"]].values.tolist() == [
        ["A", 2000, "surface", "2", 1],
        ["A", 2005, "body", "fair", 1],
        ["B", 2000, "body", "good", 0],
        ["B", 2000, "surface", "1", 0],
    ]
    assert list(read.assets) == ["A", "B", "C"]
    assert list(read.set_aside["asset"]) == ["C"]
    assert read.now == 2005
    pd.testing.assert_frame_equal(model(VISITS[::-1]).records, read.records)


def test_grades_may_fall_and_may_be_merged():
    visits = pd.DataFrame({"id": 1, "t": [1, 2, 3, 4], "deck": ["8", "6.0", "4", "3"]})
    read = wo.CompoundMarkov(visits, asset="id", time="t", grades={"deck": [8, 7, 6, [4, 3]]})
    assert list(read.records["rank"]) == [0, 2, 3, 3]


def test_every_fault_is_named_at_once():
    rows = [*VISITS, ("A", 1980, 150, 2010, 7, None, None), ("B", 1990, 200, 1985, 1, None, None)]
    with pytest.raises(wo.InputError) as caught:
        model([*rows, ("D", 1990, 200, None, 1, None, None)], covariates="size")
    lines = str(caught.value).splitlines()
    for parts in [
        ("'surface'", "6", "not among the grades"),
        ("'year'", "7", "before the installation"),
        ("'year'", "8", "blank"),
        ("'size'", "differs"),
    ]:
        assert any(all(part in line for part in parts) for line in lines), parts


def test_a_rise_names_its_rows_and_both_remedies():
    rows = [*VISITS, ("A", 1980, 100, 2010, 1, None, None)]
    with pytest.raises(wo.InputError, match=r"'surface', rows? 6.*misclassification.*repair"):
        model(rows)
    assert model(rows, rises="repair").describe()["Rises taken as repairs"] == "1"
    assert len(model(rows, misclassification=0.1).records) == 5


@pytest.mark.parametrize("on_the_day", [None, 1, 3])
def test_lining_explains_a_rise_of_its_own_rating_only(on_the_day):
    rows = [*VISITS, ("A", 1980, 100, 2007, on_the_day, None, "yes")]
    assert model([*rows, ("A", 1980, 100, 2010, 1, None, None)]).describe()["Work"] == "1 lined"
    with pytest.raises(wo.InputError, match=r"'body'.*better"):
        model([*rows, ("A", 1980, 100, 2010, None, "good", None)])


def test_a_later_installation_is_a_replacement_and_a_slip_is_not():
    renewed = ("A", 2008, 100, 2010, 1, "good", None)
    assert model([*VISITS, renewed]).describe()["Work"] == "1 replaced"
    joined = model().updated(table([renewed]))[0]
    pd.testing.assert_frame_equal(joined.records, model([*VISITS, renewed]).records)
    assert joined.updated(table([renewed]))[1] == Tally(repeated=2)
    with pytest.raises(wo.InputError, match="later date of installation"):
        model([*VISITS, ("A", 1981, 100, 2010, 3, None, None)])


@pytest.mark.parametrize(
    ("row", "options", "message"),
    [
        (("B", 1990, 200, 2000, 2, None, None), {}, "different grades at the same time"),
        (("D", 2000, 200, 2000, 2, None, None), {}, "very time of installation"),
        (("D", 1990, None, 2000, 2, None, None), {"covariates": "size"}, "no usable covariates"),
        (("D", 1990, 200, 2000.5, 2, None, None), {"transitions": "yearly"}, "whole number"),
        (None, {"installed": 0}, "500 years"),
        (None, {"grades": {"surface": [1, 3, 2]}}, "best to worst"),
        (None, {"grades": [1, 2, 3]}, "must map"),
        (None, {"lined": "lined"}, "by rating"),
        (None, {"misclassification": 1.5}, "chance of a wrong grade"),
        (None, {"misclassification": {"surface": [[1, 0, 0]] * 3}}, "never gives"),
        (None, {"misclassification": "learn", "rises": "repair"}, "Choose one"),
        (None, {"service_limit": {"body": "bad"}}, "Unknown grade of body"),
        (None, {"coupled": False, "priors": {"multiplier": 1}}, "Unknown prior"),
        (None, {"covariates": "size", "priors": {"hazard": 0.1}}, "which asset it describes"),
    ],
)
def test_what_cannot_be_right_is_refused(row, options, message):
    with pytest.raises(wo.InputError, match=message):
        model([*VISITS, row] if row else VISITS, **options)


def test_a_campaign_may_overlap_and_bring_assets_levels_and_groups():
    options = {"covariates": "C(size)", "group": "laid"}
    more = [("A", None, None, 2005, 3, None, None), ("0", 1970, 80, 2010, 3, "poor", None)]
    joined, tally = model(**options).updated(table([VISITS[1], *more]))
    assert tally == Tally(added=3, repeated=1)
    pd.testing.assert_frame_equal(joined.records, model([*VISITS, *more], **options).records)
    assert joined.spec["levels"] == {"size": ["100", "200", "80"]}
    assert joined.spec["reference"] == {"size": "100"}
    assert joined.spec["groups"] == ["1980", "1990", "1995", "1970"]


def test_a_campaign_of_one_rating_under_other_names():
    camera = pd.DataFrame({"Pipe": ["a"], "year": [2010], "Camera": [1]})
    names = {"asset": "Pipe", "ratings": {"surface": "Camera"}}
    with pytest.warns(wo.DataWarning, match="no column 'body'"):
        with pytest.raises(wo.InputError, match=r"'Camera'.*better"):
            model(covariates="size").updated(camera, **names)
        joined, tally = model(covariates="size").updated(camera, **names, misclassification=0.2)
    assert tally == Tally(added=1)
    assert list(joined.records.query("asset == 'A'")["technique"]) == [0, 0, 1]


@pytest.mark.parametrize(
    "row", [("B", 1990, 200, 2000, 2, None, None), ("B", 1985, 250, *[None] * 4)]
)
def test_a_correction_must_be_asked_for(row):
    held = model(covariates="size")
    with pytest.raises(wo.InputError, match="replace"):
        held.updated(table([row]))
    joined, tally = held.updated(table([row]), on_conflict="replace")
    assert tally == Tally(corrected=1)
    assert joined.tables["assets"].iloc[1].tolist() == list(row[:3])
    assert joined.records["rank"].iloc[-1] == (row[4] == 2)


def test_cut_grades_follows_shins_tables():
    corroded = pd.Series([0, 0.1, 5, 5.1, 15, 30, 31, np.nan], index=list("abcdefgh"))
    graded = wo.cut_grades(corroded, [0, 5, 15, 30])
    assert graded.fillna(0).to_dict() == dict(
        zip("abcdefgh", [1, 2, 2, 3, 3, 4, 5, 0], strict=True)
    )
    thickness = [1.2, 1.0, 0.99, 0.95, 0.8, 0.1 * 7, 0.69]
    assert list(wo.cut_grades(thickness, [1.0, 0.95, 0.8, 0.7])) == [1, 1, 2, 2, 3, 4, 5]
    assert list(wo.cut_grades([1, 3], [2], grades=["ok", "bad"], worse="lower")) == ["bad", "ok"]


@pytest.mark.parametrize(
    ("measure", "limits", "message"),
    [([1], [2], "which way"), ([1], [1, 3, 2], "steadily"), (["thin"], [1, 2], "number")],
)
def test_cut_grades_refuses_what_is_unclear(measure, limits, message):
    with pytest.raises(wo.InputError, match=message):
        wo.cut_grades(measure, limits)
