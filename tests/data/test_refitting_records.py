"""Later campaigns of lifetimes, registers and ratings: replacements, corrections, other units."""

import pandas as pd
import pytest

import wearout as wo
from wearout.data.merge import Tally

pytestmark = pytest.mark.filterwarnings("error::wearout.data.errors.DataWarning")

PIPES = [("a", 1990, 100), ("b", 1980, 200)]
BREAKS = [("a", 2003.5, "leak"), ("b", 2006.5, "burst")]
OLD_A = "a (installed 1990)"


def pipes(rows):
    return pd.DataFrame(rows, columns=["id", "laid", "mm", "out"][: len(rows[0])])


def breaks(rows):
    return pd.DataFrame(rows, columns=["id", "when", "cause"])


def register(assets=PIPES, events=BREAKS, **options):
    usual = {"asset": "id", "installed": "laid", "time": "when", "cause": "cause", "start": 2000}
    usual |= {"end": 2010, "causes": ["leak", "burst"], "recurrent": "leak", "covariates": "mm"}
    return wo.CompetingHazards.from_register(pipes(assets), breaks(events), **usual | options)


def histories(model):
    return model.records[["asset", "entry", "age", "failed", "mm"]].round(9).values.tolist()


def test_a_label_with_a_later_installation_starts_a_new_life():
    model = register(
        [("A", 2005.25, 150), *PIPES, ("b", 2007, 250), ("b", 1950, 80)],
        [*BREAKS, ("a", 2008.25, "leak"), ("b", 2009, "leak")],
    )
    assert histories(model) == [
        ["A", 0, 3, True, 150],
        ["A", 0, 4.75, False, 150],
        ["A (installed 1990)", 10, 13.5, True, 100],
        ["A (installed 1990)", 10, 15.25, False, 100],
        ["b", 0, 2, True, 250],
        ["b", 0, 3, False, 250],
        ["b (installed 1980)", 20, 26.5, True, 200],
    ]
    assert list(model.assets) == ["A", "b"]
    assert model.set_aside[["row", "reason"]].values.tolist() == [[4, "not_in_window"]]
    assert model.describe()["Replacements"].startswith("3 ")
    # A back-test compares the two by label.
    assert list(model.until(2004).assets) == ["A (installed 1990)", "b (installed 1980)"]


@pytest.mark.parametrize(
    ("laid", "when", "age"),
    [
        ("2005-01-01", "2005-01-01 12:00", 15),
        (2005, "2005-07-02 12:00", 15.5),
        (2005.25, 2005, 15.5),
    ],
)
def test_the_failure_that_led_to_a_replacement_is_the_old_life_s(laid, when, age):
    other = ("b", "1980-06-01" if isinstance(laid, str) else 1980, 200)
    model = register([PIPES[0], other, ("a", laid, 150)], [("a", when, "burst")])
    (failure,) = model.records.query("failed").itertuples()
    assert (failure.asset, failure.age) == (OLD_A, pytest.approx(age, abs=0.002))
    assert list(model.assets) == ["a", "b"]


def test_a_replacement_after_the_window_leaves_the_label_with_the_old_life():
    assert histories(register([*PIPES, ("a", 2012, 150)])) == histories(register())


def test_a_replacement_that_is_left_out_still_ends_the_old_life():
    with pytest.warns(wo.DataWarning, match="row 0.*keep_assets"):
        model = register([*PIPES, ("a", 2002, 150)], keep_assets={"mm": [100, 200]})
    assert histories(model)[0] == [OLD_A, 10, 12, False, 100]
    assert list(model.set_aside["reason"]) == ["excluded", "asset_set_aside"]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (("a", 1990, 150, None), "more than once"),
        (("a", None, 150, None), "more than once"),
        (("a", 1970, 150, 1999), "over a year after"),
        (("c", 0, 150, None), "500 years before"),
    ],
)
def test_rows_that_are_not_successive_lives_are_refused(row, words):
    with pytest.raises(wo.InputError, match=words):
        register([row, *((*pipe, None) for pipe in PIPES)], retired="out")


@pytest.mark.parametrize(
    ("sent", "rule"),
    [
        ([("a", 2012, 150)], "error"),
        ([("a", 2012, 150)], "replace"),
        ([("b", 2007, 250)], "error"),
        ([("a", 2005, 150), *PIPES], "error"),
        ([("a", 2005, 150)], "keep_both"),
    ],
)
def test_an_update_brings_a_replacement(sent, rule):
    later = [(sent[0][0], 2014.5, "leak")]
    options = {"assets": pipes(sent), "end": 2015, "on_conflict": rule}
    grown, tally = register().updated(breaks(later), **options)
    assert histories(grown) == histories(register([*PIPES, sent[0]], BREAKS + later, end=2015))
    assert (grown.records["asset"].nunique(), tally.corrected) == (3, 0)
    assert grown.updated(breaks(later), **options)[1] == Tally(repeated=1 + len(sent))


def test_a_date_within_the_records_held_must_be_explained():
    held, sent = register([*PIPES, ("a", 2008, 150)]), pipes([("a", 1991, 100)])
    with pytest.raises(wo.InputError, match=r"'laid', row 0.*correction.*replacement"):
        held.updated(breaks([]), assets=sent)
    corrected, tally = held.updated(breaks([]), assets=sent, on_conflict="replace")
    assert histories(corrected) == histories(
        register([("a", 1991, 100), PIPES[1], ("a", 2008, 150)])
    )
    assert tally.corrected == 1


def test_an_event_s_cause_can_be_corrected():
    sent = breaks([("b", 2006.5, "leak")])
    with pytest.raises(wo.InputError, match="on_conflict"):
        register().updated(sent)
    corrected, tally = register().updated(sent, on_conflict="replace")
    assert (list(corrected.assets), tally.corrected) == (["a", "b"], 1)


LIVES = [("a", 2, 30, "burst", 100), ("b", 0, 40, None, 200), ("c", 0, 25, None, 150)]


def lives(rows):
    return pd.DataFrame(rows, columns=["id", "entry", "age", "cause", "mm"])


def lifetimes(rows=LIVES, **options):
    usual = {"asset": "id", "entry": "entry", "age": "age", "cause": "cause", "covariates": "mm"}
    return wo.CompetingHazards(lives(rows), **usual | options)


@pytest.mark.parametrize(
    "row",
    [
        ("a", 2, 33, "burst", 100),
        ("a", 2, 28, "burst", 100),
        ("a", 2, 35, None, 100),
        ("a", 12, 30, "burst", 100),
        ("b", 0, 38, "burst", 200),
    ],
)
def test_a_lifetime_can_be_corrected(row):
    with pytest.raises(wo.InputError, match="on_conflict"):
        lifetimes().updated(lives([row]))
    corrected, tally = lifetimes().updated(lives([row]), on_conflict="replace")
    expected = lifetimes([row, *(one for one in LIVES if one[0] != row[0])])
    pd.testing.assert_frame_equal(corrected.records, expected.records)
    assert tally == Tally(corrected=1)


def test_rows_without_labels_cannot_be_corrections():
    with pytest.raises(wo.InputError, match="Without `asset`"):
        lifetimes(asset=None).updated(lives(LIVES[:1]), on_conflict="replace")


def test_ages_in_other_units_are_pointed_out():
    held, in_days = lifetimes(), lives([("d", 0, 10957.5, None, 100)])
    with pytest.warns(wo.DataWarning, match="365 times.*units="):
        held.updated(in_days)
    assert held.updated(in_days, units="days")[0].records["age"].iloc[-1] == 30
    held.updated(lives([("d", 0, 0.5, None, 100)]))
    with pytest.warns(wo.DataWarning, match="read as days"):
        lifetimes([("d", 0, 10957.5, 1, 100)], units="days").updated(lives(LIVES))
    with pytest.warns(wo.DataWarning, match="units='days'"):
        wo.CompetingHazards(pd.DataFrame({"Days": [30, 40]}), age="Days")


@pytest.mark.parametrize("kind", ["lifetimes", "register", "ratings"])
@pytest.mark.parametrize("prefix", ["", "new "])
def test_a_covariate_in_other_units_is_pointed_out(kind, prefix, kinds):
    first, *log = kinds[kind].tables

    def update(factor):
        sent = first.assign(
            **{"Asset id": prefix + first["Asset id"], "Size": first["Size"] * factor}
        )
        options = {"assets": sent} if log else {}
        kinds[kind].clean.updated(log[0] if log else sent, on_conflict="replace", **options)

    update(1.5)
    with pytest.warns(wo.DataWarning, match="'Size'.*0.0394 times"):
        update(1 / 25.4)


def test_ages_of_ratings_in_months_are_pointed_out():
    visits = pd.DataFrame({"id": ["a", "b"], "age": [10, 20], "deck": [8, 7]})
    held = wo.CompoundMarkov(visits, asset="id", time="age", installed=0, grades={"deck": [8, 7]})
    held.updated(visits.assign(age=[25, 35]))
    with pytest.warns(wo.DataWarning, match="14 times"):
        held.updated(visits.assign(age=[150, 270]))
