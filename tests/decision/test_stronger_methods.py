"""A campaign that says much about the shared parameters, with an answer in closed form."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import wearout as wo
from wearout.models.seam import Survey

LIMIT, NOISE = 1.0, 1.0


class Levels(wo.Model):
    """Each asset's level is a shared parameter, N(mean, sd): the worst case for reweighting."""

    def __init__(self, mean, sd):
        self._hold({}, {"records": pd.DataFrame({"mean": mean, "sd": sd})})

    @property
    def assets(self):
        return self.records.index

    def build(self):
        with pm.Model(coords={"asset": self.assets}) as graph:
            mean, sd = (pm.Data(name, self.records[name].to_numpy()) for name in ("mean", "sd"))
            pm.Normal("level", mean, sd, dims="asset")
        return graph

    def outlook(self, draws, question, assets):
        return 1.0 * (draws["level"][:, assets, None] > LIMIT)

    def trials(self, draws, question, survey, assets):
        return (Reading(np.array([asset]), draws["level"][:, asset]) for asset in assets)


class RefittableLevels(Levels):
    def with_results(self, question, survey, assets, results):
        table = self.records.copy()
        gain = table["sd"][assets] ** 2 / (table["sd"][assets] ** 2 + NOISE**2)
        table.loc[assets, "mean"] += gain * (np.array(results) - table["mean"][assets])
        table.loc[assets, "sd"] *= np.sqrt(1 - gain)
        return RefittableLevels(table["mean"], table["sd"])


class Reading:
    def __init__(self, assets, level):
        self.assets, self.level = assets, level

    def simulate(self, rng):
        return rng.normal(self.level, NOISE)

    def log_density(self, results):
        return -0.5 * ((results[:, None] - self.level) / NOISE) ** 2

    def outlook(self, results):
        return np.tile(1.0 * (self.level > LIMIT)[:, None, None], (len(results), 1, 1, 1))


DECISION = wo.RepairDecision(years=1, repair_cost=1, failure_cost=5)


def exact(count):
    believed = stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1], scale=np.sqrt(0.5))
    after = np.minimum(1, 5 * stats.norm.sf(LIMIT, believed, np.sqrt(0.5))).mean()
    return count * (min(1, 5 * stats.norm.sf(LIMIT)) - after)


def levels(kind, count):
    return wo.fit(kind(np.zeros(count), np.ones(count)), seed=1)


def test_fifty_informative_readings_do_not_drift_up_to_evpi():
    fit = levels(RefittableLevels, 50)
    with pytest.warns(wo.ReliabilityWarning):
        naive = wo.evsi(fit, DECISION, Survey(), seed=1, samples=300, method="reweight")
    assert "thin" in naive.warnings[0]
    assert naive.value > exact(50) + 5 * naive.mcse

    value = wo.evsi(fit, DECISION, Survey(), seed=1, samples=300)
    assert "nested refitting" in value.method
    assert "thin" in value.method
    assert abs(value.value - exact(50)) < 3 * value.mcse < 0.15 * exact(50)
    assert value.value < wo.evpi(fit, DECISION).value / 2


def test_a_model_that_cannot_be_refitted_gets_a_lower_bound():
    with pytest.warns(wo.ReliabilityWarning, match="lower bound"):
        value = wo.evsi(levels(Levels, 50), DECISION, Survey(), seed=1, samples=300)
    assert 0 < value.value < exact(50)


def test_more_draws_are_tried_before_refitting():
    value = wo.evsi(levels(Levels, 4), DECISION, Survey(), seed=1, draws=100)
    assert value.method.startswith("reweighting 400 draws")
    assert abs(value.value - exact(4)) < 3 * value.mcse


def test_a_target_for_mcse_is_met():
    fit = levels(Levels, 2)
    first = wo.evsi(fit, DECISION, Survey(), seed=1, samples=500, draws=500)
    value = wo.evsi(fit, DECISION, Survey(), seed=1, samples=500, draws=500, mcse=first.mcse / 3)
    assert value.mcse <= first.mcse / 3
    assert abs(value.value - exact(2)) < 3 * value.mcse
    with pytest.raises(wo.InputError, match="rounds"):
        wo.evsi(fit, DECISION, Survey(), seed=1, mcse=1e-6)
