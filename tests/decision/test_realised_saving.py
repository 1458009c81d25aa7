"""In simulated worlds, inspecting, refitting and acting should save what `evsi` promised.

Each world draws its parameters from the priors, and its assets from a simulator written here. It
returns the model of its records, the survey, the model once the true results are in, and which
assets will really fail.
"""

import numpy as np
import pandas as pd
import preliz as pz
import pytest

import wearout as wo

COUNT, WORLDS = 40, 80
INSPECTED = np.arange(0, COUNT, 2)
COSTS = {"repair_cost": 1, "failure_cost": 3}


def corroding(rng):
    priors = {"rate_mean": pz.Normal(0.3, 0.1), "rate_sd": pz.LogNormal(-1.9, 0.3)}
    rate = rng.normal(*(prior.rvs(random_state=rng) for prior in priors.values()), COUNT)
    first = np.linspace(5, 7.5, COUNT)
    start = first - rng.normal(0, 0.3, COUNT)

    def readings(assets, year):
        wall = rng.normal(start - rate * year, 0.3) if year else first
        return pd.DataFrame({"id": assets, "t": year, "wall": wall[assets]})

    def model(table):
        columns = {"asset": "id", "time": "t", "thickness": "wall"}
        return wo.CorrosionRates(table, **columns, noise_sd=0.3, priors=priors)

    past = pd.concat([readings(np.arange(COUNT), 0), readings(np.arange(5), 2)])
    decision = wo.RepairDecision(start=5, years=5, limit=wo.MinimumWall(3), **COSTS)
    after = model(pd.concat([past, readings(INSPECTED, 5)]))
    survey = wo.Inspection(assets=INSPECTED, noise_sd=0.3)
    return model(past), decision, survey, after, start - rate * 10 < 3


def bursting(rng):
    priors = {"shape": pz.LogNormal(1, 0.2), "scale": pz.LogNormal(4, 0.25)}
    shape, scale = (prior.rvs(random_state=rng) for prior in priors.values())
    age, life = np.linspace(10, 45, COUNT), scale * rng.weibull(shape, COUNT)
    table = pd.DataFrame({"id": range(COUNT), "age": np.minimum(age, life), "burst": life < age})
    model = wo.CompetingHazards(table, asset="id", age="age", cause="burst", priors=priors)
    fails = (life < age + 20)[model.assets]
    decision, places = wo.RepairDecision(years=20, **COSTS), np.arange(0, len(fails), 2)
    survey = wo.ConditionTest(assets=model.assets[places], sensitivity=0.85, specificity=0.9)
    flagged = 1.0 * (rng.random(len(fails)) < np.where(fails, 0.85, 0.1))
    after = model.with_results(decision.question(model), survey, places, flagged[places])
    return model, decision, survey, after, fails


def graded(rng):
    priors = {"hazard": pz.LogNormal(-2.8, 0.4), "multiplier": pz.LogNormal(0.3, 0.3)}
    hazard = np.c_[priors["hazard"].rvs((2, 2), random_state=rng), [0, 0]]
    factor = np.c_[[1, 1], priors["multiplier"].rvs((2, 2), random_state=rng)]
    years, rank, clock = np.array([8, 15, 25]), np.zeros((2, COUNT), int), np.zeros(COUNT)
    grade = np.ones((2, COUNT, 3))
    for _ in range(4):
        rates = np.array([hazard[r, rank[r]] * factor[r, rank[1 - r]] for r in (0, 1)])
        with np.errstate(divide="ignore"):
            waits = rng.exponential(size=rates.shape) / rates
        moved, clock = waits.argmin(axis=0), clock + waits.min(axis=0)
        rank[moved, range(COUNT)] += 1
        grade[moved, range(COUNT)] += clock[:, None] <= years

    def model(table):
        grades, limit = {"surface": [1, 2, 3], "body": [1, 2, 3]}, {"body": 3}
        return wo.CompoundMarkov(
            table,
            asset="id",
            time="t",
            grades=grades,
            installed=0,
            service_limit=limit,
            priors=priors,
        )

    past = pd.DataFrame({"id": range(COUNT), "t": 8, "surface": grade[0, :, 0], "body": np.nan})
    dug = pd.DataFrame({"id": INSPECTED, "t": 15, "body": grade[1, INSPECTED, 1]})
    decision = wo.RepairDecision(start=15, years=10, **COSTS)
    survey = wo.RatingSurvey(assets=INSPECTED, ratings="body")
    return model(past), decision, survey, model(pd.concat([past, dug])), grade[1, :, 2] == 3


@pytest.mark.slow
@pytest.mark.parametrize("world", [corroding, bursting, graded])
def test_the_saving_realised_is_the_saving_promised(world):
    rng, promised, realised = np.random.default_rng(1), [], []
    for seed in range(WORLDS):
        before, decision, survey, after, fails = world(rng)
        fits = [wo.fit(m, seed=seed, chains=1, tune=200, draws=600) for m in (before, after)]
        # Such short chains fail the check, and are enough for a mean over worlds.
        with pytest.warns(wo.ReliabilityWarning):
            value = wo.evsi(fits[0], decision, survey, seed=seed, samples=60, method="reweight")
            repairs = [wo.assess(fit, decision)["action"] == "repair" for fit in fits]
        costs = [np.where(repair, 1, 3 * fails).sum() for repair in repairs]
        promised.append(value.value)
        realised.append(costs[0] - costs[1])
    gap = np.subtract(realised, promised)
    error = gap.std(ddof=1) / np.sqrt(WORLDS)
    print(f"\n{world.__name__}: promised {np.mean(promised):.2f}, ", end="")
    print(f"realised {np.mean(realised):.2f} ± {error:.2f}")
    assert abs(gap.mean()) < 3 * error < np.mean(promised) / 2
