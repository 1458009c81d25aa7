import numpy as np
import pandas as pd
import pytest

import wearout as wo

PIPES = pd.DataFrame(
    [
        ("a", "1990-01-01", 100, None),
        ("b", "2005-01-01", 150, None),
        ("c", None, 100, None),
        ("d", "1980-01-01", 0, None),
        ("e", "2015-01-01", 100, None),
        ("f", "1970-01-01", 200, None),
        ("g", "1970-01-01", 200, "2004-01-01"),
        ("h", "1970-01-01", 200, None),
        ("a", "1990-01-01", 100, None),
        (None, "1990-01-01", 100, None),
    ],
    columns=["id", "laid", "size", "out"],
)
EVENTS = pd.DataFrame(
    [
        ("A", "2003-01-01 00:00", "leak", "done", None),
        ("a", "2003-01-01 15:00", "leak", "done", "repeated"),
        ("a", "2004-01-01 00:00", "leak", "cancelled", "excluded"),
        ("a", "2012-01-01 00:00", "leak", "done", "outside_window"),
        ("a", None, "leak", "done", "missing_time"),
        ("z", "2003-01-01 00:00", "leak", "done", "no_asset"),
        ("c", "2003-01-01 00:00", "leak", "done", "asset_set_aside"),
        ("b", "2003-01-01 00:00", "leak", "done", "before_installation"),
        ("b", "2006-01-01 00:00", None, "done", None),
        ("f", "2002-01-01 00:00", "burst", "done", None),
        ("f", "2003-01-01 00:00", "leak", "done", "after_end_of_life"),
        ("g", "2006-01-01 00:00", "leak", "done", "after_end_of_life"),
        ("h", "1995-01-01 00:00", "burst", "done", "asset_set_aside"),
    ],
    columns=["pipe", "when", "cause", "status", "reason"],
)
COLUMNS = {"asset": ("id", "pipe"), "installed": "laid", "time": "when"}


def model(pipes=PIPES, events=EVENTS, **options):
    usual = {"cause": "cause", "retired": "out", "recurrent": "leak", "covariates": "log(size)"}
    usual |= {"start": 2000, "end": 2010, "keep_events": {"status": "done"}}
    return wo.CompetingHazards.from_register(pipes, events, **COLUMNS | usual | options)


def test_every_row_is_used_or_listed_with_its_reason():
    made = model()
    aside = made.set_aside.set_index(["table", "row"])["reason"]
    assert aside["events"].to_dict() == EVENTS["reason"].dropna().to_dict()
    assert aside["assets"].to_dict() == {
        2: "missing_installation",
        3: "missing_covariate",
        4: "not_in_window",
        7: "failed_before_window",
        8: "repeated_asset",
        9: "missing_label",
    }
    assert made.records[["asset", "entry", "age", "failed", "terminal"]].values.tolist() == [
        ["a", 10, 13, True, False],
        ["a", 10, 20, False, False],
        ["b", 0, 1, True, False],
        ["b", 0, 5, False, False],
        ["f", 30, 32, True, True],
        ["g", 30, 34, False, False],
    ]
    assert (list(made.assets), made.now) == (["a", "b"], 2010)
    assert "2 events (after_end_of_life)" in made.describe()["Set aside"]


def test_the_rules_can_be_changed():
    assert model(rules={"repeated": "keep"}).records["failed"].sum() == 4
    filled = model(rules={"missing_installation": "typical"})
    assert filled.records.query("asset == 'c'")["installed"].tolist() == [1980, 1980]
    assert "1 assets" in filled.describe()["Filled in"]
    with pytest.raises(
        wo.InputError, match=r"(?s)rows 7: the event is before.*rows 5: the event's"
    ):
        model(rules={"no_asset": "error", "before_installation": "error"})
    with pytest.raises(wo.InputError, match="set_aside"):
        model(rules={"no_asset": "keep"})


def test_bare_years_stand_for_the_whole_year():
    pipes = pd.DataFrame({"id": [1, 2], "laid": [2005, 1990]})
    events = pd.DataFrame({"pipe": [1, 2, 2, 2], "when": [2005, 2001, 2001, 2009]})
    options = COLUMNS | {"start": 2001, "recurrent": True}
    made = wo.CompetingHazards.from_register(pipes, events, end=2009, **options)
    assert (made.now, len(made.set_aside)) == (2010, 0)
    assert list(made.records["age"]) == [0.5, 5, 11.5, 11.5, 19.5, 20]
    same = wo.CompetingHazards.from_register(pipes, events, end=2010, **options)
    pd.testing.assert_frame_equal(same.records, made.records)
    assert list(made.until(2009).records["age"]) == [0.5, 4, 11.5, 11.5, 19]


def test_the_ends_of_the_window():
    times = ["2000-01-01 00:00", "2005-01-01 00:00", "2009-12-31 18:00", "2010-01-01 00:00"]
    events = pd.DataFrame(
        {"pipe": ["a", "b", "a", "a"], "when": times, "cause": "leak", "status": "done"}
    )
    for end in (2010, "2009-12-31"):
        records = model(events=events, end=end).records
        assert records["failed"].sum() == 3
        assert (records["age"] > 0).all()
        assert (records["age"] + records["installed"] <= 2010).all()


def test_a_log_sent_in_parts_gives_the_same_records():
    early = EVENTS["when"].fillna("") < "2005"
    first = model(PIPES.drop(index=4), EVENTS[early], end=2005)
    with pytest.raises(wo.InputError, match="Give `end`"):
        first.updated(EVENTS)
    grown, tally = first.updated(EVENTS, end=2016, assets=PIPES)
    pd.testing.assert_frame_equal(grown.records, model(end=2016).records)
    pd.testing.assert_frame_equal(grown.until(2005).records, first.records)
    assert tally.added and not tally.corrected
    again = grown.updated(EVENTS, assets=PIPES)[1]
    assert (again.added, again.corrected) == (0, 0)


def test_quiet_years_are_news_too():
    grown, tally = model().updated(EVENTS.iloc[:1], end=2011)
    assert (grown.now, tally.added, tally.repeated) == (2011, 2, 1)


def test_likely_mistakes_are_flagged():
    with pytest.warns(wo.DataWarning, match="recurrent=True"):
        model(recurrent=False)
    with pytest.warns(wo.DataWarning, match="same labels"):
        model(events=EVENTS.assign(pipe="x"), recurrent=True)
    with pytest.raises(wo.InputError, match="more than once"):
        model(PIPES.assign(size=np.arange(10) + 1))
    with pytest.raises(wo.InputError, match="no usable asset"):
        model(start=1900, end=1910)


def test_the_kitchener_files_as_they_are(field_data):
    made = wo.CompetingHazards.from_register(
        field_data / "kitchener_mains.csv",
        field_data / "kitchener_breaks.csv",
        asset=("WATMAINID", "ASSETID"),
        installed="INSTALLATION_DATE",
        time="INCIDENT_DATE",
        start=1997,
        end="2017-12-31",
        recurrent=True,
        covariates="MATERIAL + log(PIPE_SIZE) + log(Shape__Length)",
        keep_assets={"MATERIAL": ["CI", "DI", "PVC"]},
        keep_events={"BREAK_TYPE": "MAIN", "STATUS": "REPAIR COMPLETED"},
    )
    used, aside = made.records["failed"].sum(), made.set_aside["table"].value_counts()
    assert (len(made.assets), used) == (12_844, 1_542)
    assert (len(made.assets) + aside["assets"], used + aside["events"]) == (15_903, 2_766)
