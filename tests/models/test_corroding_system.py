import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wearout as wo
from wearout.models.corrosion import system_learning as learning
from wearout.models.corrosion.extremes import deepest
from wearout.models.corrosion.system_kernels import SCALARS, local_covariance, system_likelihood
from wearout.models.corrosion.system_layout import distances_by_edges, parse_edges
from wearout.models.corrosion.system_moments import Pairs, Points
from wearout.models.corrosion.system_simulation import simulate
from wearout.models.draws import Draws

OFFSHORE = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
CIRCUITS = {"group": "Corrosion Circuit", "order": "Component"}
SMALL = {"asset": "weld", "time": "year", "thickness": "wall", "group": "circuit", "order": "at"}
VALUES = {
    "rate_mean": 0.2,
    "rate_sd": 0.15,
    "general_sd": 0.2,
    "drift_sd": 0.1,
    "local_sd": 0.3,
    "probe_sd": 0.2,
    "noise_sd": 0.15,
    "plant_correlation": 0.2,
    "circuit_correlation": 0.3,
    "correlation_length": 2.0,
}


def draws_of(model, size=1, **values):
    arrays = {name: np.broadcast_to(v, (size, *np.shape(v))) for name, v in values.items()}
    return model._complete(Draws(arrays))


def from_monthly(rate, wall, drift, local, probe):
    """Randell's monthly variances, as the values that give the same moments at whole months."""
    return {
        "rate_mean": 12 * rate,
        "rate_sd": 12 * np.sqrt(drift / 2),
        "general_sd": np.sqrt(12 * (wall + drift / 6)),
        "drift_sd": np.sqrt(12**3 * drift),
        "local_sd": np.sqrt(12 * local),
        "probe_sd": np.sqrt(probe),
    }


def monthly_walls(rng, size, correlation, months, rate, wall, drift, local, probe):
    """Randell's eq. 3.5.16 and 3.5.20, month by month: (month, size, component) changes as read."""
    mixing, shape = np.linalg.cholesky(correlation).T, (size, len(correlation))
    general, slope, walks = np.zeros(shape), np.full(shape, -rate), np.zeros((20, *shape))
    read, last = [], 0
    for month in months:
        for _ in range(month - last):
            slope += np.sqrt(drift) * rng.standard_normal(shape) @ mixing
            general += slope + np.sqrt(wall) * rng.standard_normal(shape) @ mixing
        walks += np.sqrt(local * (month - last)) * rng.standard_normal(walks.shape)
        read.append(general + rng.normal(walks, np.sqrt(probe)).min(axis=0))
        last = month
    return np.array(read)


@pytest.fixture(scope="module")
def small():
    """Five welds in two circuits, of several ages. One is replaced, and one is read twice a day."""
    rows = [
        ("a", "A", 1, 2000, None, [2001, 2003, 2003, 2006], [9.5, 8.4, 8.7, 7.5]),
        ("b", "A", 2, 2000, None, [2002, 2005], [7.4, 6.6]),
        ("c", "A", 5, 2002, None, [2004], [9.0]),
        ("d", "B", 1, 2001, None, [2002, 2003], [6.0, 5.2]),
        ("d", "B", 1, None, 2004, [2004.5, 2006], [7.7, 7.1]),
        ("e", "B", 2, 1999, None, [2000, 2004, 2005], [8.0, 6.9, 6.8]),
    ]
    names = ["weld", "circuit", "at", "laid", "renewed", "year", "wall"]
    table = pd.DataFrame(rows, columns=names).explode(["year", "wall"], ignore_index=True)
    table["new"] = table["weld"].map({"a": 10.0, "c": 10.0})
    options = {"installed": "laid", "replaced": "renewed", "nominal": "new", "nominal_sd": 0.2}
    return wo.CorrodingSystem(table, **SMALL, **options, priors=VALUES)


@pytest.fixture(scope="module")
def small_fit(small):
    return wo.fit(small, seed=1)


@pytest.fixture(scope="module")
def platform_fit():
    readings = wo.offshore_readings().query("`Corrosion Circuit` > 'B'")
    priors = {name: value for name, value in VALUES.items() if name not in ("local_sd", "noise_sd")}
    model = wo.CorrodingSystem(readings, **OFFSHORE, **CIRCUITS, priors=priors)
    return wo.fit(model, seed=1, chains=1, draws=400, tune=200)


@pytest.mark.parametrize("locations", [1, 2, 20, 1000])
def test_moments_of_the_deepest_location(locations):
    def covariance(correlation):
        ages = np.array([[1.0], [1.0], [correlation]])
        return local_covariance(np.array([[1.0, 0.0]]), ages, 0 * ages, deepest(locations).series)

    x, step = np.linspace(-9, 9, 4001, retstep=True)
    chance = locations * stats.norm.pdf(x) * stats.norm.cdf(x) ** (locations - 1) * step
    assert deepest(locations).mean == pytest.approx(chance @ x, abs=1e-6)
    assert covariance(1.0) == pytest.approx(chance @ x**2 - (chance @ x) ** 2, abs=1e-6)
    assert covariance(0.0) == pytest.approx(0, abs=1e-9)
    if locations == 2:
        # The greater of two is their mean plus half the size of their difference.
        folded = (np.sqrt(1 - 0.7**2) + 0.7 * np.arcsin(0.7) - 1) / np.pi
        assert covariance(0.7) == pytest.approx(0.7 / 2 + folded, abs=1e-7)


def test_the_prior_moments_of_randells_example():
    months, walls = np.array([12, 36, 44, 65, 69, 76]), [12, 9.5, 11, 9.5, 8, 8]
    table = pd.DataFrame({"weld": 43, "year": months / 12, "wall": walls})
    values = from_monthly(0.15, 0.2**2, 0.01**2, 0.2**2, 0.2**2) | {"plant_correlation": 0.0}
    options = {"nominal": 13.49, "nominal_sd": 0, "installed": 0, "noise_sd": 1e-3}
    model = wo.CorrodingSystem(
        table, asset="weld", time="year", thickness="wall", **options, priors=values
    )
    plant, draws = model._plant, draws_of(model, **values)
    mean, covariance = -plant.mean(draws, plant.changes)[0], plant.covariance(draws, np.ones(1))[0]
    # The published figures are rounded means of 200,000 simulations.
    np.testing.assert_allclose(mean, [10.34, 5.82, 4.39, 0.72, 0.03, -1.17], atol=0.025)
    np.testing.assert_allclose(
        np.diag(covariance) ** 0.5, [0.83, 1.86, 2.28, 3.56, 3.84, 4.34], atol=0.015
    )
    assert wo.bayes_linear(model).discrepancy.loc["data", "ratio"] == pytest.approx(3.00, abs=0.015)
    print(mean.round(3), np.sqrt(np.diag(covariance)).round(3), wo.bayes_linear(model).discrepancy)


def assert_moments(sample, mean, covariance):
    sd, error = np.sqrt(np.diag(covariance)), 4.5 / np.sqrt(len(sample))
    assert (np.abs(sample.mean(axis=0) - mean) < error * sd).all()
    assert (np.abs(np.cov(sample.T) - covariance) < error * np.sqrt(2) * np.outer(sd, sd)).all()


def test_moments_match_randells_monthly_recursion():
    months, monthly = [3, 12, 13, 40], (0.02, 0.01, 1e-4, 0.03, 0.05)
    table = pd.DataFrame({"weld": [1, 2, 3], "circuit": list("AAB"), "at": [1, 3, 2], "wall": 9.0})
    table = table.merge(pd.DataFrame({"year": np.divide(months, 12)}), how="cross")
    model = wo.CorrodingSystem(table, **SMALL, nominal=9.0, installed=0, nominal_sd=0)
    draws = draws_of(model, **VALUES | from_monthly(*monthly) | {"noise_sd": 0.0})
    neighbours = 0.2 + 0.8 * 0.3 + 0.8 * 0.7 * np.exp(-1)
    correlation = np.array([[1, neighbours, 0.2], [neighbours, 1, 0.2], [0.2, 0.2, 1]])
    read = monthly_walls(np.random.default_rng(1), 40_000, correlation, months, *monthly)
    plant = model._plant
    assert_moments(
        -9.0 - read.transpose(1, 2, 0).reshape(40_000, -1),
        plant.mean(draws, plant.changes)[0],
        plant.covariance(draws, plant.correlation(draws))[0],
    )


def test_replicates_have_the_moments_of_the_likelihood(small):
    draws, plant = draws_of(small, 30_000, **VALUES), small._plant
    loss, one = small._simulate(draws, np.random.default_rng(1))[0], draws.take(slice(1))
    assert_moments(
        loss[:, plant.later],
        plant.mean(one, plant.changes)[0],
        plant.covariance(one, plant.correlation(one))[0],
    )


def test_the_kernel_is_the_normal_density_and_its_gradient_is_right(small):
    plant = small._plant
    point = [np.array([VALUES[name] for name in SCALARS]), np.array(plant.histories.loss)]
    data = tuple(map(np.ascontiguousarray, small._kernel_data.values()))
    value, gradients = system_likelihood(tuple(point), data)
    draws = draws_of(small, **VALUES)
    surprise, covariance = (
        plant.surprise(draws)[0],
        plant.covariance(draws, plant.correlation(draws))[0],
    )
    assert value == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(surprise))
    for k, gradient in enumerate(gradients):
        for i, unit in enumerate(1e-6 * np.eye(len(gradient))):
            up, down = (
                system_likelihood((*point[:k], point[k] + x, *point[k + 1 :]), data)[0]
                for x in (unit, -unit)
            )
            assert gradient[i] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6)

    for life, term in enumerate(small.log_likelihood(draws)[0]):
        rest = plant.changes.life != life
        others = stats.multivariate_normal(cov=covariance[np.ix_(rest, rest)])
        assert term == pytest.approx(value - others.logpdf(surprise[rest]))


def test_forecasts_have_the_adjusted_moments_and_their_rate_is_the_slope(small):
    draws, times = draws_of(small, 20_000, **VALUES), np.array([2004.6, 2009.0, 2010.0])
    loss, rate = small._paths(
        draws, small._current, np.tile(times, (5, 1)), np.random.default_rng(1)
    )
    normal = small._normal_loss(draws.take(slice(1)), small._current, times)
    for asset in range(5):
        variance, between = normal.variance[0, asset, ::2], normal.covariance[0, asset, 0]
        covariance = np.array([[variance[0], between], [between, variance[1]]])
        assert_moments(loss[:, asset, ::2], normal.mean[0, asset, ::2], covariance)
    np.testing.assert_allclose(rate[..., 1].mean(axis=0), np.diff(normal.mean[0])[:, 1], atol=0.01)


@pytest.mark.parametrize("delay", [0.0, 1.0])
def test_a_trial_is_the_same_as_adding_its_results_to_the_records(small, small_fit, delay):
    decision = wo.RepairDecision(years=4, limit=wo.MinimumWall(6.0), repair_cost=1, failure_cost=5)
    question, survey = decision.question(small, delay), wo.Inspection(noise_sd=0.1, bias=0.2)
    draws, read, everyone = small_fit.draws.thin(3), np.array([1, 3]), np.arange(5)
    (trial,) = small.trials(draws, question, survey, read)
    results = trial.simulate(np.random.default_rng(1))
    after = small.with_results(question, survey, read, [results[0]])
    np.testing.assert_allclose(
        trial.outlook(results)[0], after.outlook(draws, question, everyone), atol=1e-8
    )

    def evidence(model):
        plant, full = model._plant, model._complete(draws)
        covariance = plant.covariance(full, plant.correlation(full))[0]
        return stats.multivariate_normal(cov=covariance).logpdf(plant.surprise(full)[0])

    assert trial.log_density(results)[0, 0] == pytest.approx(evidence(after) - evidence(small))
    (wider,) = small.trials(draws, question, survey, everyone)
    np.testing.assert_allclose(wider.simulate(np.random.default_rng(1))[:, read], results)


def test_a_reading_has_value_for_the_neighbours(small_fit):
    walls = small_fit.forecast(4)["thickness"].mean(["chain", "draw"]).to_series()
    decision = wo.RepairDecision(
        years=4, limit=wo.MinimumWall(walls), repair_cost=1, failure_cost=2
    )
    value = wo.evsi(
        small_fit, decision, wo.Inspection(assets="b", noise_sd=0.05), seed=1, draws=200
    )
    assert 0 < value.value < wo.evpi(small_fit, decision).value
    assert value.by_asset.loc["b", "value"] > value.by_asset.loc["a", "value"] > 0
    plan = wo.plan(
        small_fit, decision, wo.Inspection(noise_sd=0.05, cost=0.01), max_assets=2, seed=1
    )
    assert len(plan.assets) == 2
    assert plan.value.value > value.value
    with pytest.raises(wo.InputError, match="detection"):
        wo.evsi(small_fit, decision, wo.Inspection(noise_sd=0.1, detection=wo.Detection(1, 2)))


def test_a_newcomer_is_forecast_as_if_it_were_in_the_records(small, small_fit):
    new = pd.DataFrame({"weld": ["ab"], "circuit": "a", "at": 1.5, "laid": 2000, "year": 2003})
    new = new.assign(wall=8.0, renewed=None, new=None)
    wall = small_fit.forecast(3, assets=new)["thickness"].values.ravel()
    held, _ = small.updated(new)
    normal = held._normal_loss(small_fit.draws.thin(1), held._current[[1]], np.array([2009.0]))
    assert wall.mean() == pytest.approx(-normal.mean.item(), abs=4 * wall.std() / np.sqrt(4000))
    assert wall.var() == pytest.approx(normal.variance.item(), rel=0.1)


def test_edges_give_path_lengths_and_a_valid_correlation_round_loops():
    tee = parse_edges([("a", "tee", 2), ("b", "tee", 1), ("tee", "c", 0.5), ("x", "y", 1)])
    distance = distances_by_edges(tee, pd.Index(["A", "b", "c", "x", "lone"]))
    np.testing.assert_allclose(distance[0], [0, 3, 2.5, np.inf, np.inf])
    # Shortest paths on this graph give a matrix with a negative eigenvalue.
    loops = parse_edges([(one, other) for one in "ab" for other in "cde"])
    distance = distances_by_edges(loops, pd.Index(list("abcde")))
    assert np.linalg.eigvalsh(np.exp(-distance / 10)).min() > 0


def test_a_chain_of_edges_is_the_same_as_an_order():
    readings = wo.offshore_readings()
    chain = [[i, i + 1] for i in range(1, 64) if i not in (19, 34, 51)]
    by_edges = wo.CorrodingSystem(readings, **OFFSHORE, group="Corrosion Circuit", edges=chain)
    by_order = wo.CorrodingSystem(readings, **OFFSHORE, **CIRCUITS)
    np.testing.assert_allclose(by_edges._plant.distance, by_order._plant.distance)
    with pytest.warns(wo.DataWarning, match="ends at 640"):
        wo.CorrodingSystem(readings, **OFFSHORE, edges=[*chain, [63, 640]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": "Component", "edges": [(1, 2)]}, "not both"),
        ({"order": "Corrosion Circuit"}, "as a number"),
        ({"edges": [1, 2]}, "a row for each pair"),
        ({"edges": [(1, 2), (2, 1)]}, "repeats an earlier pair"),
        ({"edges": [(1, 1)]}, "to itself"),
        ({"edges": [(1, 2, 0)]}, "length"),
        ({"edges": [("x", "y")]}, "none of the assets"),
        ({"locations": 0}, "locations"),
        ({"priors": {"circuit_correlation": 0.1}}, "circuit_correlation"),
        ({"priors": {"plant_correlation": 1.5}}, "between 0 and 1"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(wo.InputError, match=message):
        wo.CorrodingSystem(wo.offshore_readings(), **OFFSHORE, **options)


def test_the_sampler_agrees_with_a_grid(platform_fit):
    model = platform_fit.model
    data, loss = tuple(map(np.array, model._kernel_data.values())), np.array(model._histories.loss)
    grid = np.reshape(np.meshgrid(np.arange(0.04, 3, 0.08), np.arange(0.02, 1.6, 0.04)), (2, -1))
    density = stats.halfnorm.logpdf(grid[0]) + stats.lognorm(1, scale=np.exp(-0.7)).logpdf(grid[1])
    for i, (local, noise) in enumerate(grid.T):
        scalars = np.array([(VALUES | {"local_sd": local, "noise_sd": noise})[x] for x in SCALARS])
        density[i] += system_likelihood((scalars, loss), data)[0]
    means = np.average(grid, axis=1, weights=np.exp(density - density.max()))
    for name, mean in zip(("local_sd", "noise_sd"), means, strict=True):
        draws = platform_fit.draws[name]
        assert draws.mean() == pytest.approx(mean, abs=0.5 * draws.std())


def test_fit_update_save_and_load(platform_fit, tmp_path):
    assert platform_fit.statistics["diverging"].sum() == 0
    assert np.isfinite(platform_fit.thin(20).idata["log_likelihood"]["loss"]).all()
    later = pd.DataFrame({"Component": [38, 65], "Corrosion Circuit": ["C", "E"]})
    later = later.assign(**{"Inspection Date": "2005-06-01", "Observation": 7.0})
    fit = platform_fit.update(later, draws=50, tune=100)
    assert len(fit.rates()) == len(platform_fit.model.assets) + 1
    fit.save(tmp_path / "system.nc")
    assert wo.load(tmp_path / "system.nc").forecast(3).equals(fit.forecast(3))


def test_components_read_once_each_leave_the_prior():
    table = pd.DataFrame({"weld": [1, 2], "circuit": "A", "at": [1, 2], "year": 3.0, "wall": 9.0})
    fit = wo.fit(wo.CorrodingSystem(table, **SMALL, priors=VALUES), seed=1, draws=500)
    decision = wo.RepairDecision(years=2, limit=wo.MinimumWall(8.0), repair_cost=1, failure_cost=3)
    share = (fit.forecast(2)["thickness"] < 8.0).values.mean()
    assert wo.assess(fit, decision)["p_failure"].mean() == pytest.approx(share, abs=0.05)
    assert wo.evsi(fit, decision, wo.Inspection(noise_sd=0.1), seed=1, draws=50).value > 0


# Randell's simulated platform (§7.7.1 and §7.9.5), on the real inspection dates to the month.

RANDELL = {"rate": 0.15, "wall": 0.1, "drift": 0.001, "local": 0.1, "probe": 0.167}
LINKS = {"plant_correlation": 0.2, "circuit_correlation": 0.1, "correlation_length": 20.0}
TRUTH = from_monthly(**RANDELL) | LINKS


def simulated_platforms(count, learn):
    """Models of `count` simulated sets of readings, in which only `learn` are not known."""
    visits = wo.CorrosionRates(
        wo.offshore_readings(), **OFFSHORE, group="Corrosion Circuit"
    ).records
    visits = visits.assign(month=np.ceil(12 * (visits["time"] - 1998)).astype(int))
    visits = visits.drop_duplicates(["asset", "month"])
    circuit, weld = visits.groupby("asset")["group"].first().to_numpy(str), np.arange(64)
    near = np.exp(-0.05 * np.abs(weld[:, None] - weld))
    correlation = 0.2 + 0.8 * (circuit[:, None] == circuit) * (0.1 + 0.9 * near)
    months, which = np.unique(visits["month"], return_inverse=True)
    walls = 100 + monthly_walls(np.random.default_rng(1), count, correlation, months, **RANDELL)
    priors = {name: value for name, value in TRUTH.items() if name not in learn}
    known = {"nominal": 100.0, "nominal_sd": 0, "installed": 0, "noise_sd": 1e-3}
    table = pd.DataFrame({"weld": visits["asset"], "circuit": visits["group"]})
    table = table.assign(at=visits["asset"], year=visits["month"] / 12)
    for wall in walls[which, :, visits["asset"] - 1].T:
        yield wo.CorrodingSystem(table.assign(wall=wall), **SMALL, **known, priors=priors)


def test_triples_remove_level_and_rate_and_have_randells_variance():
    months, (wall, drift, error) = np.array([5, 12, 30]), (0.1, 0.001, 0.2)
    table = pd.DataFrame({"weld": 1, "circuit": "A", "at": 1, "year": months / 12, "wall": 9.0})
    model = wo.CorrodingSystem(table, **SMALL, installed=0)
    draws = draws_of(
        model, **VALUES | from_monthly(0.5, wall, drift, 0, 0) | {"noise_sd": error**0.5}
    )
    (weights,), plant = learning.triples(model._plant), model._plant
    assert weights @ (months[1:] - months[0]) == pytest.approx(0, abs=1e-12)
    last, both = 18, 25
    squares = 2 * (both**2 - last * both + last**2)
    printed = last * both * (last - both) * (2 * last**2 - 2 * last * both - 1) / 6 * drift
    printed += last * both * (both - last) * wall + squares * error
    variance = weights @ plant.covariance(draws, plant.correlation(draws))[0] @ weights
    assert variance * squares == pytest.approx(printed)


def test_bayes_linear_walls_are_those_of_the_fit_when_all_is_known(small, small_fit):
    adjusted, wall = wo.bayes_linear(small), small_fit.forecast(3)["thickness"]
    forecast, sd = adjusted.forecast(3), wall.std(["chain", "draw"]).values
    assert (np.abs(forecast["mean"] - wall.mean(["chain", "draw"]).values) < 4 * sd / 63).all()
    np.testing.assert_allclose(forecast["sd"], sd, rtol=0.05)
    assert set(adjusted.parameters["how"]) == {"fixed"}
    assert "Bayes linear" in adjusted._repr_html_()


def test_bayes_linear_flags_a_slip_and_hands_on_a_model():
    readings = wo.offshore_readings()
    readings.loc[readings.index[readings["Component"] == 55][1], "Observation"] = 18.74
    adjusted = wo.bayes_linear(wo.CorrodingSystem(readings, **OFFSHORE, **CIRCUITS, noise_sd=0.4))
    worst = adjusted.readings.loc[adjusted.readings["left_out"].idxmax()]
    assert (worst["asset"], worst["thickness"], worst["ok"]) == (55, 18.74, False)
    assert "had no say in rate_sd" in adjusted.warnings[0]
    fixed = wo.fit(adjusted.model, seed=1, draws=5).summary()["mean"]
    np.testing.assert_allclose(fixed[adjusted.parameters.index], adjusted.parameters["value"])
    with pytest.raises(wo.InputError, match="bias"):
        wo.bayes_linear(wo.CorrodingSystem(readings, **OFFSHORE, tool="Corrosion Circuit"))


def test_discrepancies_average_one_and_the_triples_find_the_variance():
    ratios, variances = [], []
    for model in simulated_platforms(12, learn=["general_sd"]):
        adjusted = wo.bayes_linear(model)
        ratios.append([*adjusted.discrepancy["ratio"], adjusted.readings["left_out"].mean()])
        variances.append(adjusted.candidates["general_variance"].item())
    np.testing.assert_allclose(np.mean(ratios, axis=0), 1, atol=0.2)
    error = np.std(variances, ddof=1) / np.sqrt(12)
    assert np.mean(variances) == pytest.approx(TRUTH["general_sd"] ** 2, abs=3 * error)


@pytest.mark.slow
def test_bayes_linear_recovers_randells_variances():
    learn = ["general_sd", "local_sd", "circuit_correlation"]
    found = pd.DataFrame(
        [wo.bayes_linear(one).parameters["value"][learn] for one in simulated_platforms(50, learn)]
    )
    found[learn[:2]] = found[learn[:2]] ** 2 / 12
    print("\nMonthly variances, and the correlation: all are 0.1")
    print(found.describe(percentiles=[0.05, 0.5, 0.95]).round(3))
    assert (np.abs(found[learn[:2]].mean() - 0.1) < 0.03).all()


@pytest.mark.slow
def test_full_bayes_recovers_randells_variances():
    learn, rows = ["general_sd", "local_sd", "drift_sd", "circuit_correlation"], []
    for model in simulated_platforms(30, learn):
        summary = wo.fit(model, seed=1, chains=1, draws=300, tune=200).summary().loc[learn]
        truth = pd.Series(TRUTH)[learn]
        rows.append(
            summary.assign(truth=truth, covered=truth.between(summary["q05"], summary["q95"]))
        )
    found = pd.concat(rows).groupby("parameter").mean()
    print(f"\n{found.round(3)}")
    assert found["covered"].mean() >= 0.75
    assert (np.abs(found["mean"] / found["truth"] - 1)[learn[:2]] < 0.15).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        TRUTH | {"noise_sd": 1e-3},
        VALUES
        | {"general_sd": 0.6, "local_sd": 0.6, "drift_sd": 0.15, "probe_sd": 0, "noise_sd": 0.7},
        VALUES | {"general_sd": 0, "rate_sd": 0, "drift_sd": 0, "probe_sd": 0, "noise_sd": 0.05},
    ],
    ids=["Randell's", "like the offshore fit", "local corrosion alone"],
)
def test_the_error_of_the_normal_approximation(values):
    """How often the exactly simulated wall, five years on, is thinner than a normal tail says."""
    model = wo.CorrodingSystem(wo.offshore_readings(), **OFFSHORE, **CIRCUITS)
    plant, rng, draws = model._plant, np.random.default_rng(1), draws_of(model, 10_000, **values)
    one, later = draws.take(slice(1)), Points.of(model._current, model.now + 5)
    points = plant.entries + later
    loss = simulate(plant, draws, points, rng)[0] - plant.run_up(one, points)
    loss[:, :181] += rng.normal(0, values["noise_sd"], (10_000, 181))
    loss -= loss[:, plant.histories.first[points.life]]
    cross = Pairs(plant, plant.changes[:, None], later[None]).covariance(
        one, plant.correlation(one)
    )[0]
    gain = np.linalg.solve(plant.covariance(one, plant.correlation(one))[0], cross)
    sd = np.sqrt(model._normal_loss(one, model._current, later.time[:1]).variance[0, :, 0])
    scores = (loss[:, 181:] - loss[:, plant.later] @ gain) / sd
    tails = {p: float((scores > stats.norm.isf(p)).mean()) for p in (0.05, 0.01, 0.001)}
    print(f"\nStated and true chances: {tails}; skew {stats.skew(scores, axis=None):.3f}")
    assert scores.std() == pytest.approx(1, abs=0.015)
    assert tails[0.05] == pytest.approx(0.05, rel=0.3)
