"""CompoundMarkov's graph, outputs, simulator and refits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import wearout as wo
from wearout.data import simulated as example
from wearout.inference.sampling import Settings
from wearout.models.draws import Draws
from wearout.models.markov.simulation import simulate

PIPES = {"asset": "pipe", "time": "year", "installed": "laid", "grades": example.GRADES}
SHIN = {
    "hazard": np.exp(example.CONSTANT).ravel(),
    "coefficient": example.SLOPE.reshape(1, 8),
    "multiplier": example.MULTIPLIER.ravel(),
}


def shin(pipes, **options):
    model = wo.CompoundMarkov(
        pipes, **PIPES, covariates="diameter", reference={"diameter": 0}, priors=SHIN, **options
    )
    return wo.fit(model, seed=1, draws=5, chains=2)


@pytest.fixture(scope="module")
def pipes():
    return example.simulated_ratings(60, seed=1)


@pytest.fixture(scope="module")
def fixed(pipes):
    return shin(pipes)


def full_model(pipes):
    """Every kind of parameter at once."""
    table = pipes.assign(zone=pipes["pipe"] % 3, laid=pipes["laid"].where(pipes["pipe"] % 5 > 0))
    options = {"covariates": "diameter", "group": "zone", "misclassification": {"body": "learn"}}
    return wo.CompoundMarkov(
        table,
        **PIPES | {"grades": {"surface": [1, 2, [3, 4, 5]], "body": [1, [2, 3, 4, 5]]}},
        **options,
    )


@pytest.fixture(scope="module")
def graph(pipes):
    return full_model(pipes).build()


@pytest.fixture(scope="module")
def fitted(pipes):
    """A fit whose posterior is the prior, which needs no compilation."""
    model = full_model(pipes)
    prior = wo.prior_predictive(model, draws=40, seed=1)["prior"].to_dataset()
    return wo.Fit(model, prior, xr.Dataset(), Settings(seed=1))


def test_shins_lives_follow_from_his_values(fixed):
    body = fixed.service_life(at={"diameter": 0.100}).loc[("body", 1), "mean"]
    surface = fixed.service_life(at={"diameter": 0.264}).loc[("surface", 1), "mean"]
    # His constants have three decimals, which leaves each stay uncertain by 0.05%.
    assert (body, surface) == pytest.approx((109.83, 52.57), rel=5e-4)
    stays = fixed.time_in_grade(at={"diameter": 0.100})["mean"]
    np.testing.assert_allclose(stays["body", :, 1], [45.163, 28.306, 17.522, 18.838], rtol=1e-3)
    assert stays["body", 1, 4] == pytest.approx(stays["body", 1, 1] / 1.194)


@pytest.mark.parametrize("transitions", ["continuous", "yearly"])
def test_times_to_the_limit_are_areas_under_the_survival_curves(pipes, transitions):
    fit = shin(pipes, transitions=transitions, service_limit={"body": 4}).thin(1)
    years, half = np.arange(700), 0.5 * (transitions == "continuous")
    surviving = 1 - fit.forecast(list(years), assets=[5, 2])["p_failure"].values[0, 0]
    areas = surviving.sum(axis=1) - half * surviving[:, 0]
    np.testing.assert_allclose(fit.time_to_limit(assets=[5, 2])["mean"], areas, rtol=1e-3)
    curve = fit.performance(years[::4])["p_failure"].sel(statistic="mean").values
    life = fit.service_life().loc[("body", "any"), "mean"]
    assert life == pytest.approx(4 * (1 - curve).sum() - 1.5 - half, rel=1e-4)


def test_a_table_of_new_assets_is_forecast_like_the_fits_own(fixed, pipes):
    own = fixed.forecast(7, assets=[9, 4])
    again = fixed.forecast(7, assets=pd.concat([pipes[pipes["pipe"] == n] for n in (9, 4)]))
    np.testing.assert_allclose(again["p_body"], own["p_body"])
    assert own["p_body"].dims == ("chain", "draw", "asset", "body_grade")
    table = fixed.condition(7, assets=[9, 4]).filter(like="p_body")
    np.testing.assert_allclose(table, own["p_body"].mean(("chain", "draw")))
    new = fixed.forecast(30, assets=pd.DataFrame({"diameter": [0.4]}))["p_surface"][0, 0, 0]
    curve = fixed.performance([30], at={"diameter": 0.4})["p_surface"].sel(statistic="mean")
    np.testing.assert_allclose(new, curve[0])


@pytest.mark.parametrize("transitions", ["continuous", "yearly"])
def test_simulated_records_occur_as_often_as_the_likelihood_says(transitions):
    patterns = list(np.ndindex(3, 2, 3))
    rows = [
        (n, *visit)
        for n, (first, other, second) in enumerate(patterns)
        for visit in [(2, first, None, None), (3, None, None, "yes"), (5, second, other, None)]
    ]
    model = wo.CompoundMarkov(
        pd.DataFrame(rows, columns=["id", "t", "a", "b", "lined"]),
        asset="id",
        time="t",
        installed=0,
        lined={"a": "lined"},
        grades={"a": range(3), "b": range(2)},
        misclassification={"a": "learn"},
        transitions=transitions,
    )
    values = {"hazard": [0.4, 0.5, 0.1], "multiplier": [3, 2, 4], "misclassification": [0.2]}
    draws = Draws({name: np.tile(value, (400, 1)).astype(float) for name, value in values.items()})
    chances = np.exp(model.log_likelihood(draws.thin(1))[0])
    assert chances.sum() == pytest.approx(1)

    from_model = model.simulated(draws, np.random.default_rng(0)).records
    assert (from_model["rank"] != model.records["rank"]).any()
    ranks = simulate(model._fleet, draws, np.random.default_rng(0)).reshape(-1, 4)
    counts = np.bincount(np.ravel_multi_index(ranks.T[[0, 3, 2]], (3, 2, 3)), minlength=18)
    assert stats.chisquare(counts, chances * counts.sum()).pvalue > 0.001


def test_prevalence_fits_the_true_model_and_shows_a_wrong_one():
    pipes = example.simulated_ratings(600, seed=4)
    table = shin(pipes).model.prevalence(
        Draws({n: np.tile(v, (100, *[1] * v.ndim)) for n, v in SHIN.items()}), width=10
    )
    early = pipes[pipes["year"] - pipes["laid"] < 10]["surface"].dropna()
    assert table.iloc[0][["ratings", "observed"]].tolist() == [len(early), (early == 1).mean()]
    assert table["observed"].between(table["q05"], table["q95"]).mean() > 0.8
    wrong = shin(pipes.assign(diameter=1.5)).prevalence(width=10).query("rating == 'surface'")
    assert wrong["observed"].between(wrong["q05"], wrong["q95"]).mean() < 0.5


def test_scores_add_up_to_the_likelihood_of_the_later_records(fixed, pipes):
    early = shin(pipes[pipes["year"] < 2010])
    scores = early.score(pipes)
    assert len(scores) == pipes.loc[pipes["year"] > 2010, ["surface", "body"]].count().sum()
    whole, part = (fit.model.log_likelihood(fit.draws)[0].sum() for fit in (fixed, early))
    assert scores["log_score"].sum() == pytest.approx(float(whole - part))


def test_an_update_finds_the_surprising_visit(fixed):
    young = fixed.condition()["p_surface_1"].idxmax()
    new = pd.DataFrame({"pipe": [young, "N1"], "year": 2015, "surface": [4, 1], "body": None})
    tail = fixed.condition(1).loc[young, ["p_surface_4", "p_surface_5"]].sum()
    updated = fixed.update(new.assign(laid=[None, 2012], diameter=[None, 0.5]))
    surprises = updated.changes.surprises
    assert list(surprises["asset"]) == [str(young)]
    assert surprises["p_value"].item() == pytest.approx(2 * tail)
    assert updated.condition().loc[str(young), "p_surface_4"] == pytest.approx(1)


def test_the_graph_holds_the_pointwise_likelihood(graph, pipes):
    names = [v.name for v in graph.free_RVs + graph.deterministics] + ["ratings"]
    *values, potential = pm.draw([graph[n] for n in names], random_seed=1, mode="FAST_COMPILE")
    draws = Draws({name: value[None] for name, value in zip(names, values, strict=False)})
    assert potential == pytest.approx(full_model(pipes).log_likelihood(draws).sum().item())


@pytest.mark.slow
def test_the_sampled_density_is_the_prior_plus_the_pointwise_likelihood(pipes):
    fitted = wo.fit(full_model(pipes), seed=1, draws=100, tune=150, chains=2)
    draws = fitted.draws
    effect, spread = draws["group_effect"], draws["between_sd"]
    gain = fitted.model.build()["drops"].get_value() * spread[:, None] ** 2
    wrong = draws["misclassification"]
    # Each on the scale that the sampler moves in.
    parts = [
        stats.norm(np.log(1 / 15), 1.25).logpdf(np.log(draws["hazard"])),
        stats.norm.logpdf(draws["coefficient"]),
        stats.norm.logpdf(np.log(draws["multiplier"])),
        stats.halfnorm(scale=0.5).logpdf(spread) + np.log(spread),
        stats.norm.logpdf(effect / spread[:, None]) - np.log1p(gain) / 2,
        stats.beta(2, 18).logpdf(wrong) + np.log(wrong * (1 - wrong)),
        np.log(draws["entry_weight"]) - draws["entry_weight"],
        fitted.model.log_likelihood(draws),
    ]
    expected = sum(part.reshape(draws.size, -1).sum(axis=1) for part in parts)
    np.testing.assert_allclose(fitted.statistics["logp"].values.ravel(), expected, atol=1e-5)


def test_a_fit_is_saved_whole_and_serves_arviz(fitted, tmp_path):
    fitted.save(tmp_path / "pipes.nc")
    loaded = wo.load(tmp_path / "pipes.nc")
    pd.testing.assert_frame_equal(loaded.model.records, fitted.model.records)
    pd.testing.assert_frame_equal(loaded.time_to_limit(), fitted.time_to_limit())
    idata = loaded.idata
    assert idata["posterior_predictive"]["grades_lost"].shape == (1, 40, 60)
    assert (idata["log_likelihood"]["grades_lost"] < 0).all()


def test_a_new_group_draws_its_effect_from_the_spread_of_groups(fitted):
    draws = Draws({name: values[[0] * 300] for name, values in fitted.draws.items()})
    new = pd.DataFrame({"pipe": ["known", "new"], "zone": [1, 9], "diameter": 0.3})
    years, rng = np.array([1e-4]), np.random.default_rng(1)
    staying = fitted.model.forecast(draws, rng, years=years, start=2014, assets=new)["p_surface"]
    known, unknown = np.log(-np.log(staying[:, :, 0, 0])).std("sample")
    assert known == pytest.approx(0, abs=1e-6)
    assert unknown == pytest.approx(draws["between_sd"][0, 0], rel=0.15)


def test_the_bayes_factor_is_the_ratio_of_densities_at_no_coupling(pipes):
    model = wo.CompoundMarkov(pipes, **PIPES)
    logs = np.random.default_rng(1).normal(np.repeat([0.0, 0.6], 4), 0.2, (100_000, 8))
    table = model.coupling(Draws({"multiplier": np.exp(logs)}))
    exact = [
        4 * (stats.norm.logpdf(0) - stats.norm.logpdf(0, m, 0.2)) / np.log(10) for m in (0, 0.6)
    ]
    np.testing.assert_allclose(table["log10_bayes_factor"], exact, atol=0.1)
    assert list(table["evidence"]) == ["no sign of coupling", "coupled"]


def test_records_that_fixed_parameters_rule_out_are_an_error(pipes):
    fit = wo.fit(wo.CompoundMarkov(pipes, **PIPES, coupled=False, priors={"hazard": 0}), draws=2)
    with pytest.raises(wo.InputError, match="cannot happen"):
        fit.forecast(1)
