import numpy as np
import pandas as pd
import pytest

import wearout as wo


def model(table, **options):
    return wo.CompetingHazards(pd.DataFrame(table), **{"age": "age", "cause": "cause"} | options)


@pytest.mark.parametrize("mark", [None, "", 0, 0.0, False, "Running", "running "])
def test_ways_to_say_still_in_service(mark):
    records = model({"age": [3, 4], "cause": ["burst", mark]}, censored="Running").records
    assert list(records["failed"]) == [True, False]


def test_causes_can_be_merged_declared_or_unknown():
    table = {"age": [1, 2, 3, 4], "cause": ["Split", "crack", "Unknown", 0]}
    made = model(table, causes={"body": ["split", "crack"], "joint": []})
    assert list(made.causes) == ["body", "joint"]
    assert list(made.records["cause"].fillna("")) == ["body", "body", "", ""]
    assert list(made.records["failed"]) == [True, True, True, False]
    with pytest.raises(wo.InputError, match="crack"):
        model(table, causes=["split"])


def test_censoring_by_words_or_by_blanks():
    words = {
        "age": [2, 2, 5, 7],
        "upper": [2, 4, 5, 7],
        "kind": ["Left", "Interval", "Right", "exact"],
    }
    blanks = {"age": [None, 2, 5, 7], "upper": [2, 4, None, 7]}
    records = model(words, cause=None, upper="upper", censoring="kind").records
    pd.testing.assert_frame_equal(records, model(blanks, cause=None, upper="upper").records)
    np.testing.assert_array_equal(
        records[["age", "upper"]].T, [[0, 2, 5, 7], [2, 4, np.nan, np.nan]]
    )
    assert list(records["failed"]) == [True, True, False, True]


def test_units_and_a_failure_in_the_first_year():
    assert list(model({"age": [0, 3], "cause": 1}).records["age"]) == [0.5, 3]
    assert model({"age": [730.5], "cause": 1}, units="days").records["age"][0] == 2


def test_all_faults_are_listed_with_their_rows():
    table = {
        "age": [5, -1, 3, 4],
        "entry": [6, 0, 0, 0],
        "cause": 1,
        "size": [1, 1, 0, 1],
        "n": [1, 1, 1, 1.5],
    }
    with pytest.raises(wo.InputError) as caught:
        model(table, entry="entry", covariates="log(size)", count="n")
    for words in ("before the entry age", "below 0", "log(size)", "whole number"):
        assert words in str(caught.value)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"cause": ["burst", 0]}, "after its terminal failure"),
        ({"entry": [0, 4]}, "out of watch"),
        ({"size": [1, 2]}, "differs between"),
    ],
)
def test_contradictory_histories_are_refused(rows, words):
    table = {"id": "a", "entry": 0, "age": [3, 5], "cause": ["leak", "burst"], "size": 1} | rows
    recurrent = [cause for cause in table["cause"] if cause == "leak"]
    with pytest.raises(wo.InputError, match=words):
        model(table, asset="id", entry="entry", covariates="size", recurrent=recurrent)


def test_an_unknown_cause_is_terminal_only_where_it_ends_the_history():
    table = {"id": [1, 1, 2, 2], "age": [3, 5, 3, 5], "cause": ["unknown", 0, "leak", "unknown"]}
    made = model(table, asset="id", causes=["leak", "burst"], recurrent="leak")
    assert list(made.records["terminal"]) == [False, False, False, True]
    assert list(made.assets) == [1]


def test_unlabelled_rows_repeat_only_as_a_whole_table():
    first = pd.DataFrame({"age": [3, 5, 5], "cause": [1, 0, 0]})
    second = pd.DataFrame({"age": [5, 9], "cause": [0, 1]})
    grown, tally = model(first).updated(second)
    assert (tally.added, tally.repeated, len(grown.records)) == (2, 0, 5)
    assert [grown.updated(table)[1].added for table in (first, second)] == [0, 0]
    whole, tally = model(first).updated(pd.concat([first, second], ignore_index=True))
    assert (tally.added, tally.repeated) == (2, 3)
    pd.testing.assert_frame_equal(whole.records, grown.records)


def test_a_later_table_carries_histories_on_and_brings_new_kinds():
    first = {
        "id": ["a", "b"],
        "age": [3, 5],
        "cause": ["burst", 0],
        "kind": ["PVC", "DI"],
        "zone": "N",
    }
    later = {
        "id": ["A", "B", "c"],
        "age": [3, 8, 1],
        "cause": ["burst", "joint", 0],
        "kind": ["PVC", "di", "CI"],
        "zone": ["N", "N", "S"],
    }
    old = model(first, asset="id", covariates="kind", group="zone")
    new, tally = old.updated(pd.DataFrame(later))
    assert (tally.added, tally.repeated) == (2, 1)
    assert (list(new.assets), list(new.causes)) == (["c"], ["burst", "joint"])
    assert new.describe()["Covariates"] == "kind[PVC], kind[CI]"
    assert list(old.assets) == ["b"]

    correction = pd.DataFrame(first).assign(cause=[0, 0], kind=["PVC", "PVC"])
    with pytest.raises(wo.InputError, match="on_conflict"):
        old.updated(correction)
    assert list(old.updated(correction, on_conflict="replace")[0].assets) == ["a", "b"]


def test_a_covariate_may_share_a_name_with_the_tidy_columns():
    made = model({"age": [3, 5], "cause": 1, "count": [7, 9]}, covariates="count")
    assert list(made.records["count"]) == [1, 1]
    assert list(made.records["covariate count"]) == [7, 9]


@pytest.mark.parametrize(
    "options",
    [
        {"recurrent": "leek"},
        {"exponential": "leek"},
        {"covariates": {"leek": "size"}},
        {"priors": {"shape": {"leek": 1}}},
        {"priors": {"shape": 0}},
        {"priors": {"scale": 50, "intercept": -3}},
        {"priors": {"frailty_variance": 1}},
        {"covariates": "size", "priors": {"coefficient": {"sise": 1}}},
        {"units": "miles"},
        {"frailty": "yes"},
    ],
)
def test_mistaken_arguments_are_refused(options):
    with pytest.raises(wo.InputError):
        model({"age": [3, 5], "cause": ["leak", 0], "size": [1, 2]}, **options)
