"""The slips that newcomers make get an error that says what was wanted."""

import inspect

import numpy as np
import pytest

import wearout as wo

SCAN = wo.Inspection(noise_sd=0.3)


@pytest.mark.parametrize("call", [wo.assess, wo.evpi, wo.evsi, wo.plan, wo.sensitivity])
def test_arguments_of_the_wrong_kind(call, offshore_fit, thin_wall):
    more = [SCAN] * (call not in (wo.assess, wo.evpi))
    with pytest.raises(wo.InputError, match="Fit it first"):
        call(offshore_fit.model, thin_wall, *more)
    with pytest.raises(wo.InputError, match="fit comes first"):
        call(thin_wall, offshore_fit, *more)
    with pytest.raises(wo.InputError, match="RepairDecision or the like"):
        call(offshore_fit, thin_wall.limit, *more)


@pytest.mark.parametrize("name", dir(wo.plots))
def test_a_plot_given_a_model(name, offshore_fit):
    plot = getattr(wo.plots, name)
    years = {"years": 5} if "years" in inspect.signature(plot).parameters else {}
    with pytest.raises(wo.InputError):
        plot(offshore_fit.model, **years)


@pytest.mark.parametrize("when", [{"years": 2, "start": 1990}, {"years": 2030}])
def test_a_decision_far_from_the_records(when, offshore_fit):
    decision = wo.RepairDecision(limit=wo.MinimumWall(3), repair_cost=1, failure_cost=9, **when)
    with pytest.raises(wo.InputError, match="latest record"):
        wo.assess(offshore_fit, decision)


def test_options_that_plain_draws_cannot_use():
    draws = np.random.default_rng(1).normal(size=(200, 2))
    with pytest.raises(wo.InputError, match="takes only"):
        wo.evsi(draws, draws[:, 0], mcse=1e-9)


def test_an_inspection_for_another_model_fails_validation(tmp_path, write_study, wearout):
    study = write_study(tmp_path, ("noise_sd = 0.1", 'type = "RatingSurvey"'))
    result = wearout("validate", study)
    assert result.exit_code == 3
    assert "takes an Inspection" in result.output


def test_a_refit_in_other_units_leaves_the_fit_alone(tmp_path, write_study, wearout):
    assert wearout("run", write_study(tmp_path)).exit_code == 0
    path, new = tmp_path / "out" / "fit.nc", tmp_path / "new.csv"
    new.write_text("Tag,Year,Wall\nA,2024,0.26\nB,2024,0.37\n")
    before, refused = path.read_bytes(), wearout("refit", path, new)
    assert (refused.exit_code, path.read_bytes()) == (3, before)
    assert "--accept-scale" in refused.output
    assert wearout("refit", path, new, "--accept-scale").exit_code == 0
    assert len(wo.load(path).campaigns) == 2
