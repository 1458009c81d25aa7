import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import wearout as wo
from wearout.models.corrosion.curve_kernels import curve_likelihood
from wearout.models.corrosion.curve_process import SEED
from wearout.models.draws import Draws

FEATURES = {
    "drain": -0.03,
    "elbow": 0.02,
    "nozzle": -0.02,
    "other": 0.0,
    "pipe": -0.02,
    "tee": 0.05,
}
COLUMNS = {"asset": "pipe", "time": "year", "depth": "loss"}
NEW = {"installed": "laid", "nominal": 0.0}


def true_rate(age):
    return 0.11 + 0.07 * np.cos(age / 2)


def simulated_pipes(count, seed):
    """Pipes of three ages, each read in three of its first 150 months."""
    rng = np.random.default_rng(seed)
    feature = rng.choice(list(FEATURES), count)
    own = pd.Series(feature).map(FEATURES).to_numpy() + rng.normal(0, 0.02, count)
    age = np.sort([rng.choice(np.arange(1, 151), 3, replace=False) for _ in range(count)]) / 12
    loss = 0.11 * age + 0.14 * np.sin(age / 2) + own[:, None] * age + rng.normal(0, 0.1, age.shape)
    laid = rng.choice([2000.0, 2001.0, 2003.0], count)
    table = pd.DataFrame({"pipe": np.arange(count), "feature": feature, "laid": laid})
    return table.loc[table.index.repeat(3)].assign(
        year=(laid[:, None] + age).ravel(), loss=loss.ravel()
    )


def draws_of(size=1, **values):
    arrays = {name: np.broadcast_to(v, (size, *np.shape(v))) for name, v in values.items()}
    return Draws({**arrays, SEED: np.random.default_rng(5).normal(size=size)})


@pytest.fixture(scope="module")
def pipes():
    return simulated_pipes(150, seed=1)


@pytest.fixture(scope="module")
def pipes_fit(pipes):
    priors = {"curve_sd": 0.05, "curve_years": 8.0, "rate_sd": 0.02, "rate_mean": 0.11}
    model = wo.RateCurve(
        pipes, **COLUMNS, **NEW, feature="feature", noise_sd=0.1, step=0.5, priors=priors
    )
    return wo.fit(model, seed=1, chains=2, tune=300)


class Hjort:
    """Eq. 3.26 and 3.27 as printed, in months, with a rate for each month and each feature."""

    sd, decay, feature_sd, noise, mean, months = 0.004, 0.03, 0.003, 0.1, 0.009, 170

    def __init__(self, table):
        month = np.arange(self.months)
        self.prior = np.r_[np.full(self.months, self.mean), np.zeros(len(FEATURES))]
        spread = np.diag(np.full(len(self.prior), self.feature_sd**2))
        spread[: self.months, : self.months] = self.sd**2 * np.exp(
            -self.decay * np.abs(month[:, None] - month)
        )
        design = self.design(table["feature"], table["year"] - table["laid"])
        # The one departure: here a start that is "known" has an sd of 0.001 mm.
        start = 0.001**2 * (table["pipe"].to_numpy()[:, None] == table["pipe"].to_numpy())
        errors = start + self.noise**2 * np.eye(len(table))
        self.readings = stats.multivariate_normal(
            design @ self.prior, design @ spread @ design.T + errors
        )
        gain = spread @ design.T @ np.linalg.inv(self.readings.cov)
        self.posterior = self.prior + gain @ (table["loss"] - self.readings.mean)
        self.covariance = spread - gain @ design @ spread

    def design(self, feature, age):
        month = np.round(12 * np.asarray(age))[:, None]
        kind = np.asarray(feature)[:, None] == list(FEATURES)
        return np.hstack([np.arange(self.months) < month, kind * month])

    @classmethod
    def fixed(cls):
        return {"curve_sd": 12 * cls.sd, "curve_years": 1 / cls.decay / 12, "rate_sd": 0.0}


def log_likelihood(model, mean, sd, scalars):
    count = len(model.assets)
    parameters = (mean + np.zeros(count), sd + np.zeros(count), np.array(scalars))
    return curve_likelihood((*parameters, np.array(model._histories.loss)), model._kernel_data)


def test_fixed_hyperparameters_give_hjorts_posterior_and_predictions():
    table = simulated_pipes(40, seed=2)
    model = wo.RateCurve(table, **COLUMNS, **NEW, feature="feature", step=1 / 12, noise_sd=0.1)
    hjort, fixed = Hjort(table), Hjort.fixed()
    kind, cells = model._population.kind, model._cells.count

    # Each feature's total rate is what the sampler would take. Its log posterior is quadratic.
    def slope(rates):
        _, (by_life, *_) = log_likelihood(
            model, rates[kind], 0.0, [0.1, fixed["curve_sd"], fixed["curve_years"]]
        )
        return np.bincount(kind, by_life) - (rates - 12 * hjort.mean) / (12 * hjort.feature_sd) ** 2

    spread = np.linalg.inv([slope(np.zeros(6)) - slope(unit) for unit in np.eye(6)])
    centre = spread @ slope(np.zeros(6))

    # Given those, the curve is linear in them and in its own normals.
    def state(rates, normals):
        draws = draws_of(**fixed, rate_mean=0.0, feature_effect=rates, noise_sd=0.1)
        curve = model._given_readings(draws, normals[None])[0] / 12
        return np.r_[curve + hjort.mean, rates / 12 - hjort.mean]

    mean = state(centre, np.zeros(cells))
    loading = np.array(
        [state(centre + step, np.zeros(cells)) - mean for step in np.linalg.cholesky(spread).T]
        + [state(centre, unit) - mean for unit in np.eye(cells)]
    )
    seen = np.r_[:cells, -6:0]
    np.testing.assert_allclose(mean, hjort.posterior[seen], rtol=0, atol=1e-10)
    np.testing.assert_allclose(
        loading.T @ loading, hjort.covariance[np.ix_(seen, seen)], atol=1e-13
    )

    # Eq. 3.27, through `forecast`, at ages inside and beyond the readings.
    rates = np.random.default_rng(1).multivariate_normal(centre, spread, 3000)
    draws = draws_of(3000, **fixed, rate_mean=0.0, noise_sd=0.1, feature_sd=0.0)
    draws = Draws({**draws, "feature_effect": rates})
    new = pd.DataFrame({"pipe": ["x"], "feature": "tee", "laid": 2020.0, "year": 2020.0})
    ages = np.array([2.0, 9.0, 14.0])
    loss = model.forecast(
        draws, np.random.default_rng(2), years=ages, start=2020.0, assets=new.assign(loss=np.nan)
    )["depth"].values[:, 0]
    design = hjort.design(["tee"] * 3, ages)
    sd = np.sqrt(np.diag(design @ hjort.covariance @ design.T))
    assert (np.abs(loss.mean(axis=0) - design @ hjort.posterior) < 4 * sd / np.sqrt(3000)).all()
    np.testing.assert_allclose(loss.std(axis=0), sd, rtol=4 / np.sqrt(6000))


def test_the_likelihood_is_the_dense_normal_density_and_its_gradient_is_right():
    table = simulated_pipes(12, seed=3)
    model = wo.RateCurve(table, **COLUMNS, **NEW, nominal_sd=0.05, step=0.7)
    rng = np.random.default_rng(0)
    point = [rng.normal(0.1, 0.02, 12), rng.uniform(0.01, 0.05, 12), np.array([0.12, 0.06, 3.0])]
    point.append(np.array(model._histories.loss))
    value, gradients = curve_likelihood(tuple(point), model._kernel_data)

    age, pipe = (table["year"] - table["laid"]).to_numpy(), table["pipe"].to_numpy()
    starts = 0.7 * np.arange(20)
    spent = np.clip(age[:, None] - starts, 0, 0.7)
    covariance = spent @ (0.06**2 * np.exp(-np.abs(starts[:, None] - starts) / 3)) @ spent.T
    own = point[1][pipe] * age
    covariance += (pipe[:, None] == pipe) * (np.outer(own, own) + 0.05**2) + 0.12**2 * np.eye(36)
    dense = stats.multivariate_normal(point[0][pipe] * age, covariance).logpdf(table["loss"])
    assert value == pytest.approx(dense, abs=1e-8)

    for k, gradient in enumerate(gradients):
        for i, unit in enumerate(1e-6 * np.eye(len(gradient))):
            up, down = (
                curve_likelihood((*point[:k], point[k] + x, *point[k + 1 :]), model._kernel_data)[0]
                for x in (unit, -unit)
            )
            assert gradient[i] == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-5)


def test_a_flat_curve_is_the_straight_line_model(offshore):
    columns = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
    model, straight = wo.RateCurve(wo.offshore_readings(), **columns), offshore()
    draws = draws_of(rate_mean=0.2, rate_sd=0.3, noise_sd=0.9, curve_sd=0.0, curve_years=2.0)
    expected = straight.log_likelihood(draws)
    np.testing.assert_allclose(model.log_likelihood(draws), expected)
    assert log_likelihood(model, 0.2, 0.3, [0.9, 0.0, 2.0])[0] == pytest.approx(expected.sum())
    assert "calendar" in model.describe()["Model"]


def test_a_draw_has_one_curve_whatever_is_asked(pipes_fit):
    model, draws = pipes_fit.model, pipes_fit.draws.thin(20)
    near = model._normal_loss(draws, np.arange(5), np.array([2020.0])).mean
    far = model._normal_loss(draws.take(slice(3, 9)), np.arange(3), np.array([2020.0, 2120.0])).mean
    np.testing.assert_allclose(far[..., :1], near[3:9, :3])


def test_a_fit_finds_the_curve_and_effects_that_sum_to_zero(pipes_fit):
    assert pipes_fit.check().ok
    curve, effects = pipes_fit.rate_curve(), pipes_fit.draws["feature_effect"]
    assert (np.abs(curve["mean"] - true_rate(curve.index.values)) < 3 * curve["sd"]).all()
    assert np.corrcoef(curve["mean"], true_rate(curve.index.values))[0, 1] > 0.9
    np.testing.assert_allclose(effects.sum(axis=1), 0, atol=1e-12)
    assert (np.abs(effects.mean(axis=0) - list(FEATURES.values())) < 3 * effects.std(axis=0)).all()
    assert pipes_fit.rate_curve(years=10)["sd"].iloc[-1] > curve["sd"].iloc[-1]


def test_assessment_forecast_and_replicates_agree(pipes_fit):
    decision = wo.RepairDecision(years=4, limit=wo.MaximumDepth(2.1), repair_cost=1, failure_cost=9)
    chance = wo.assess(pipes_fit, decision)["p_failure"]
    share = (pipes_fit.forecast(4)["depth"] > 2.1).mean(["chain", "draw"])
    assert 0.2 < chance.mean() < 0.8
    np.testing.assert_allclose(chance, share, atol=4 * 0.5 / np.sqrt(2000))
    data = pipes_fit.thin(100).idata
    spread = data["posterior_predictive"]["loss"].std("history").values
    assert spread.min() < data["observed_data"]["loss"].std() < spread.max()


def test_an_unseen_feature_is_less_certain(pipes_fit):
    new = pd.DataFrame({"pipe": ["a", "b"], "feature": ["Tee", "flange"], "laid": 2016.0})
    new = new.assign(year=2016.0, loss=np.nan)
    seen, unseen = pipes_fit.forecast(10, assets=new, start=2016.0)["depth"].std(["chain", "draw"])
    assert unseen > 1.5 * seen


def test_update_save_and_load(pipes_fit, tmp_path):
    later = pd.DataFrame({"pipe": [0, 900], "feature": [None, "tee"], "laid": [None, 2001.0]})
    fit = pipes_fit.update(later.assign(year=2016.5, loss=1.8), draws=100, tune=150)
    wider, _ = pipes_fit.model.updated(later.assign(year=2016.5, loss=1.8).replace("tee", "flange"))
    assert "flange" in wider.build().coords["feature"]
    assert fit.rate_curve().index[-1] > 15
    fit.save(tmp_path / "curve.nc")
    assert wo.load(tmp_path / "curve.nc").forecast(3).equals(fit.forecast(3))
    with pytest.raises(wo.InputError, match="cannot use a `detection`"):
        fit.model.updated(later.assign(year=2017.0, loss=2.0), detection=wo.Detection(1, 2))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"laid": np.r_[[np.nan] * 3, [2000.0] * 447]}, {"installed": "laid"}, "ages are unknown"),
        ({"feature": "tee"}, {"feature": "feature"}, "one feature only"),
        ({}, {"feature": ["feature"]}, "name of a column"),
        ({}, {"step": 0.001}, "longer `step`"),
        ({}, {"priors": {"curve_years": 0}}, "above 0"),
        ({}, {"priors": {"feature_sd": 0.1}}, "feature_sd"),
    ],
)
def test_bad_input(pipes, change, options, message):
    with pytest.raises(wo.InputError, match=message):
        wo.RateCurve(pipes.assign(**change), **COLUMNS, **options)


@pytest.mark.slow
def test_a_sampled_fit_matches_hjorts_equations():
    table = simulated_pipes(40, seed=2)
    hjort = Hjort(table)
    common = pz.Normal(12 * hjort.mean, 12 * hjort.feature_sd / np.sqrt(len(FEATURES)))
    priors = Hjort.fixed() | {"feature_sd": 12 * hjort.feature_sd, "rate_mean": common}
    model = wo.RateCurve(
        table, **COLUMNS, **NEW, feature="feature", step=1 / 12, noise_sd=0.1, priors=priors
    )
    curve = wo.fit(model, seed=1, chains=2, tune=400).rate_curve()
    typical = np.hstack([np.eye(len(curve), hjort.months), np.full((len(curve), 6), 1 / 6)]) * 12
    sd = np.sqrt(np.diag(typical @ hjort.covariance @ typical.T))
    gap = np.abs(curve["mean"] - typical @ hjort.posterior) / sd
    print(f"\nLargest gap {gap.max():.3f} sd; sds within {np.abs(curve['sd'] / sd - 1).max():.1%}")
    assert gap.max() < 0.1
    np.testing.assert_allclose(curve["sd"], sd, rtol=0.07)


@pytest.mark.slow
def test_recovery_and_held_out_scores_on_1019_pipes():
    table, unseen = simulated_pipes(1019, seed=1), simulated_pipes(1019, seed=2)
    unseen["pipe"] += 10_000
    models = {
        "curve and features": wo.RateCurve(table, **COLUMNS, **NEW, feature="feature"),
        "curve alone": wo.RateCurve(table, **COLUMNS, **NEW),
        "straight line": wo.CorrosionRates(table, **COLUMNS, **NEW),
    }
    fits = {
        name: wo.fit(one, seed=1, chains=2, draws=600, tune=400) for name, one in models.items()
    }
    fit = fits["curve and features"]
    curve = fit.rate_curve()
    truth = true_rate(curve.index.values)
    error, covered = curve["mean"] - truth, curve["q05"].lt(truth) & curve["q95"].gt(truth)
    print(f"\n{fit.summary().round(4)}\n{fit.check()}")
    print(
        f"Curve: RMSE {np.sqrt((error**2).mean()):.4f} mm/year, 90% band holds {covered.mean():.0%}"
    )
    assert fit.check().ok
    assert np.sqrt((error**2).mean()) < 0.25 * truth.std()
    assert covered.mean() > 0.85

    # New pipes, with one reading each to predict.
    rng, scores = np.random.default_rng(0), {}
    held = unseen.iloc[3 * np.arange(1019) + rng.integers(3, size=1019)]
    month = np.round(12 * (held["year"] - held["laid"])).astype(int).to_numpy()
    new = held.assign(laid=2000.0, year=2000.0, loss=np.nan)
    for name, one in fits.items():
        loss = np.empty((1200, 1019))
        for year in range(13):
            due, months = month // 12 == year, 12 * year + np.arange(12)
            paths = one.forecast(months / 12, assets=new[due], start=2000.0)["depth"].values
            loss[:, due] = paths.reshape(1200, -1, 12)[:, np.arange(due.sum()), month[due] % 12]
        read = rng.normal(loss, one.draws["noise_sd"][:, None])
        miss = read - held["loss"].to_numpy()
        crps = np.abs(miss).mean() - np.abs(read - np.roll(read, 600, axis=0)).mean() / 2
        scores[name] = {"RMSE": np.sqrt((miss.mean(axis=0) ** 2).mean()), "CRPS": crps}
    scores = pd.DataFrame(scores).T
    print(scores.round(4))
    assert scores["RMSE"].is_monotonic_increasing
    assert scores["CRPS"].is_monotonic_increasing

    decision = wo.RepairDecision(years=4, limit=wo.MaximumDepth(2.6), repair_cost=1, failure_cost=9)
    for count in (100, 1019):
        inspection = wo.Inspection(assets=range(count), noise_sd=0.1)
        value = wo.evsi(fit, decision, inspection, seed=1, samples=200)
        print(f"Reading {count} pipes: {value}\n  Effective draws: {value.ess:.0f}")
