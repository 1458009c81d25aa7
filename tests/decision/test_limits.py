import numpy as np
import pandas as pd
import preliz as pz
import pytest

import wearout as wo

PIPE = {"diameter": 508.0, "wall": 20.6}


def test_failure_pressures_agree_with_other_software(field_data):
    cases = pd.read_csv(field_data / "failure_pressure_cases.csv")
    assert len(cases) == 24
    for case in cases.itertuples():
        sizes = {"diameter": case.D, "wall": case.t, "depth": case.depth, "length": case.length}
        if "B31G" in case.method:
            method = "b31g" if case.method == "B31G" else "modified_b31g"
            found = wo.failure_pressure(
                **sizes, yield_strength=case.smys, method=method, flow_stress="1.1_yield"
            )
        elif "partial" in case.method:
            # The factors of that case scale the depth, the strength and the result.
            sizes["depth"] = 1.28 * (0.25 + 0.08) * case.t
            strength = (case.uts - 15) * 0.96
            found = 0.85 * wo.failure_pressure(
                **sizes, tensile_strength=strength, method="dnv_rp_f101"
            )
        else:
            found = wo.failure_pressure(**sizes, tensile_strength=case.uts, method="dnv_rp_f101")
        assert found == pytest.approx(case.pressure, rel=1e-3), case


def test_sound_pipe_bursts_at_barlows_pressure_in_any_units():
    sound = {"depth": 0, "length": 0, **PIPE}
    in_mpa = wo.failure_pressure(**sound, yield_strength=241)
    assert in_mpa == pytest.approx(2 * 20.6 / 508 * (241 + 69))
    in_bar = wo.failure_pressure(**sound, yield_strength=2410, pressure_units="bar")
    assert in_bar == pytest.approx(10 * in_mpa)


@pytest.fixture(scope="module")
def defects():
    table = pd.DataFrame({"id": ["a", "b", "c"], "t": 0, "d": [4.0, 8.0, 12.0]})
    priors = {"rate_mean": 0.5, "rate_sd": 0.2}
    model = wo.CorrosionRates(table, asset="id", time="t", depth="d", noise_sd=0.5, priors=priors)
    return wo.fit(model, seed=1, draws=25_000)


def p_failure(fit, limit):
    decision = wo.RepairDecision(years=4, limit=limit, repair_cost=1, failure_cost=10)
    return wo.assess(fit, decision)["p_failure"].to_numpy()


@pytest.mark.parametrize("method", ["b31g", "modified_b31g", "dnv_rp_f101"])
@pytest.mark.parametrize("extent", [{"length": 400.0}, {"aspect_ratio": 30.0}])
@pytest.mark.parametrize("uncertain", [0, 1, 3])
def test_chance_of_bursting_matches_simulation(defects, method, extent, uncertain):
    rng, depth = np.random.default_rng(2), defects.forecast(4)["depth"].values.reshape(-1, 3)
    given = {"pressure": 20.0, "yield_strength": 280.0, "tensile_strength": 420.0}
    laws = {
        "pressure": pz.Gumbel(18, 2),
        "yield_strength": pz.Normal(280, 20),
        "tensile_strength": pz.LogNormal(6, 0.05),
    }
    laws = dict(list(laws.items())[:uncertain])
    drawn = given | {name: law.rvs(depth.shape, random_state=rng) for name, law in laws.items()}
    code = {"method": method, "flow_stress": "mean", **PIPE}
    length = extent.get("length") or 30 * depth
    pressure = drawn.pop("pressure")
    burst = wo.failure_pressure(depth=depth.clip(0, 20.6), length=length, **drawn, **code)
    simulated = ((burst < pressure) | (depth > 0.8 * 20.6)).mean(axis=0)
    found = p_failure(defects, wo.FailurePressure(**given | laws, **code, **extent))
    error = np.sqrt(found * (1 - found) / len(depth))
    assert np.all(np.abs(found - simulated) <= 4 * error + 0.01 * found + 2e-5)


def test_wall_and_depth_limits_are_two_views_of_one_limit(defects):
    by_depth = p_failure(defects, wo.MaximumDepth(pd.Series({"C": 13, "a": 7, "b": 10, "z": 1})))
    wall = pd.Series({"a": 12, "b": 15, "c": 18})
    np.testing.assert_allclose(p_failure(defects, wo.MinimumWall(5, wall=wall)), by_depth)
    assert by_depth[1] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        (lambda: wo.MinimumWall(3), "wall="),
        (lambda: wo.MaximumDepth(pd.Series({"a": 7})), "assets b, c"),
        (lambda: wo.MaximumDepth(pd.Series({"a": np.nan})), r"depth\[a\]"),
        (lambda: wo.FailurePressure(pressure=9, length=9, **PIPE), "yield_strength"),
        (lambda: wo.FailurePressure(pressure=9, yield_strength=9, **PIPE), "aspect_ratio"),
        (lambda: None, "limit="),
    ],
)
def test_an_incomplete_limit_says_what_it_lacks(defects, limit, message):
    with pytest.raises(wo.InputError, match=message):
        p_failure(defects, limit())
