"""What every model makes of wide tables, doubtful cells, and input past the limits."""

import pandas as pd
import pytest

import wearout as wo
from wearout.data import limits

ALL = ("walls", "lifetimes", "register", "ratings")


@pytest.mark.parametrize(("kind", "value"), [("walls", "Wall"), ("ratings", "Grade")])
def test_a_column_per_campaign(kind, value, kinds, save_as, tmp_path):
    (long,) = kinds[kind].tables
    wide = long[:3].drop(columns=["Date", value])
    campaigns = {
        f"{value} 14 Aug 2001": long[value][:3].to_numpy(),
        f"{value} 2010-02-03": long[value][3:].to_numpy(),
    }
    path = save_as(tmp_path / "wide.csv", wide.assign(**campaigns))
    stacked = wo.stack_campaigns(path, columns=list(campaigns), time="Date", value=value)
    pd.testing.assert_frame_equal(
        kinds[kind].understood(stacked), kinds[kind].understood(long.dropna())
    )


def test_a_log_with_a_column_per_failure(kinds):
    register, log = kinds["register"].tables
    wide = register.assign(First=log["Date"][:3].to_numpy(), Second=log["Date"][3:].to_numpy())
    wide = wide.assign(
        **{"Cause 1": "leak", "Cause 2": log["Cause"][3:].fillna("unknown").to_numpy()}
    )
    stacked = wo.stack_campaigns(
        wide, columns={"Cause 1": "First", "Cause 2": "Second"}, time="Date", value="Cause"
    )
    pd.testing.assert_frame_equal(
        kinds["register"].understood(wide, stacked), kinds["register"].clean.records
    )


@pytest.mark.parametrize("kind", ALL)
def test_amounts_are_categories_only_on_request(kind, kinds):
    first, *log = kinds[kind].tables
    tables = [first.assign(Size=first["Size"].map("{:.0f} mm".format)), *log]
    with pytest.raises(wo.InputError, match=r"'300 mm'.*C\(\)"):
        kinds[kind].model(*tables, covariates="Size")
    found = kinds[kind].understood(*tables, covariates="C(Size)").filter(like="Size")
    assert set(found.iloc[:, 0]) == {"300 mm", "1250 mm", "2400 mm"}


def test_a_stray_full_stop_is_pointed_out(kinds):
    (table,) = kinds["lifetimes"].tables
    with pytest.warns(wo.DataWarning, match="row 2.*full stop"):
        kinds["lifetimes"].model(table.assign(Cause=["burst", None, "Burst."]))


def test_a_log_with_no_events_yet(kinds, save_as, tmp_path):
    register, log = kinds["register"].tables
    records = kinds["register"].understood(register, save_as(tmp_path / "log.csv", log[:0]))
    assert list(records["installed"] + records["age"]) == pytest.approx([2020] * 3)
    assert not records["failed"].any()


def test_depth_as_a_percentage_of_the_wall(kinds):
    (table,) = kinds["walls"].tables
    depths = {"thickness": None, "depth": "Wall"}
    shares = table.assign(
        Wall=table["Wall"].map(lambda depth: f"{depth * 2:g}%", na_action="ignore")
    )
    with pytest.raises(wo.InputError, match="wall thickness"):
        kinds["walls"].model(shares, **depths)
    pd.testing.assert_frame_equal(
        kinds["walls"].understood(shares, units="%", wall=50, **depths),
        kinds["walls"].understood(table, **depths),
    )


@pytest.mark.parametrize("kind", ALL)
def test_every_model_refuses_input_past_the_limits(kind, kinds, tmp_path):
    sample, huge = kinds[kind], tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    rest, terms = sample.tables[1:], " + ".join(f"I(Size**{i})" for i in range(51))
    refusals = {
        "bytes.*500,000,000": lambda: sample.model(huge, *rest),
        "rows.*5,000,000": lambda: sample.model(pd.DataFrame(index=range(10**10)), *rest),
        "terms.*50": lambda: sample.model(covariates=terms),
        "draws.*25,?000": lambda: wo.fit(sample.clean, draws=10**10, chains=4),
    }
    if kind == "ratings":
        refusals["grades.*30"] = lambda: sample.model(grades={"Grade": range(10**10)})
        refusals["grades.*225"] = lambda: sample.model(grades=dict.fromkeys("ab", range(16)))
    for words, attempt in refusals.items():
        with pytest.raises(wo.InputError, match=words):
            attempt()
