"""Fit and study files of every format version still open, and mean what they meant."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wearout as wo
from wearout.inference.storage import FORMAT_VERSION
from wearout.models.registry import MODULES
from wearout.study import read_study

FORMATS = Path(__file__).with_name("formats")


def test_each_model_has_a_file_of_the_present_format():
    assert {path.stem for path in FORMATS.glob(f"{FORMAT_VERSION}/*.nc")} >= set(MODULES)


@pytest.mark.filterwarnings("ignore::wearout.ReliabilityWarning", "ignore::wearout.DataWarning")
@pytest.mark.parametrize(
    "path", sorted(FORMATS.glob("*/*.nc")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_stored_fit_and_its_study_open_whole(path):
    fit, study = wo.load(path), read_study(path.with_suffix(".toml"))
    assert fit.model.tables.keys() == study.model.tables.keys()
    for name, table in fit.model.tables.items():
        pd.testing.assert_frame_equal(table, study.model.tables[name])
    assert fit.settings == study.settings
    assert set(fit.posterior) <= set(fit.model.build().named_vars)
    assert np.isfinite(fit.idata["log_likelihood"].to_dataset().to_dataarray()).all()

    then = pd.read_csv(path.with_name(f"{path.stem}-assessment.csv"), index_col="asset")
    now = wo.assess(fit, study.decision).loc[then.index, then.columns]
    pd.testing.assert_frame_equal(now, then, rtol=1e-5)
