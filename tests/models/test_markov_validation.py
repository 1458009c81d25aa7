"""CompoundMarkov against msm on the Maryland bridges, and against simulated truth."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import wearout as wo
from wearout.data import simulated as example
from wearout.models.draws import Draws

SCALE = [8, 7, 6, 5, [4, 3]]
#: Years in grades 8 to 5, and their standard errors, from msm 1.7.
MSM_YEARS, MSM_ERRORS = np.array([5.74, 17.33, 21.20, 20.34]), np.array([0.24, 0.61, 0.97, 1.39])
PIPES = {"asset": "pipe", "time": "year", "installed": "laid", "grades": example.GRADES}


@pytest.fixture(scope="module")
def bridges(field_data):
    return pd.read_csv(field_data / "maryland_bridges.csv", dtype={"structure_number": str})


def bridge_model(table, *ratings, **options):
    grades = dict.fromkeys(ratings, SCALE)
    return wo.CompoundMarkov(
        table, asset="structure_number", time="year", grades=grades, rises="repair", **options
    )


def test_the_likelihood_of_bridge_decks_peaks_where_msms_does(bridges):
    model = bridge_model(bridges, "deck")

    def deviance(log_years):
        return -2 * model.log_likelihood(Draws({"hazard": np.exp(-log_years)[None]})).sum().item()

    best = minimize(deviance, np.full(4, 2.5))
    assert best.fun == pytest.approx(15125.63, abs=0.005)
    np.testing.assert_allclose(np.exp(best.x), MSM_YEARS, atol=0.005)


@pytest.mark.slow
def test_the_posterior_of_bridge_decks_agrees_with_msm(bridges):
    fit = wo.fit(bridge_model(bridges, "deck"), seed=1)
    stays = fit.time_in_grade()
    print(f"\n{stays}")
    assert fit.check().ok
    assert (np.abs(stays["mean"] - MSM_YEARS) < 0.25 * MSM_ERRORS).all()


@pytest.mark.slow
def test_later_bridge_ratings_are_scored_with_and_without_coupling(bridges):
    scores, loos = {}, {}
    for coupled in (True, False):
        early = bridges[bridges["year"] <= 2015]
        fit = wo.fit(bridge_model(early, "deck", "superstructure", coupled=coupled), seed=1)
        assert fit.check().ok, fit.check()
        scores[coupled] = fit.score(bridges[bridges["year"] > 2015])
        loos[coupled] = az.loo(fit.thin(250).idata, pointwise=True)
        total, count = scores[coupled]["log_score"].agg(["sum", "size"])
        print(f"\ncoupled={coupled}: log score {total:.1f} on {count:.0f} ratings")
        print(f"elpd_loo {loos[coupled].elpd:.1f}, largest k {loos[coupled].pareto_k.max():.2f}")
    gain = scores[True]["log_score"] - scores[False]["log_score"]
    by_bridge = gain.groupby(scores[True]["asset"]).sum()
    error = by_bridge.std() * np.sqrt(len(by_bridge))
    print(f"gain {gain.sum():.1f} ± {error:.1f}")
    assert scores[True][["asset", "time"]].equals(scores[False][["asset", "time"]])
    assert np.isfinite(gain).all()
    assert loos[True].elpd > loos[False].elpd


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "multiplier"),
    [
        ("Shin's", example.MULTIPLIER),
        ("strong", np.array([[2.0, 3, 4, 4], [2.0, 3, 4, 4]])),
        ("none", np.ones((2, 4))),
    ],
)
def test_simulated_pipes_give_back_their_parameters(name, multiplier):
    pipes = example.simulated_ratings(seed=1, multiplier=multiplier)
    assert (pipes["pipe"].nunique(), *pipes[["surface", "body"]].count()) == (1896, 2545, 1203)
    model = wo.CompoundMarkov(pipes, **PIPES, covariates="diameter", reference={"diameter": 0})
    # Under strong coupling, half the usual draws are too few for the rarest multiplier.
    fit = wo.fit(model, seed=1, draws=1000 if name == "strong" else 500, tune=300)
    draws, evidence = fit.draws, fit.coupling()
    values = [np.log(draws["hazard"]), draws["coefficient"][:, 0], np.log(draws["multiplier"])]
    truth = np.concatenate([example.CONSTANT, example.SLOPE, np.log(multiplier)]).ravel()
    below = (np.hstack(values) < truth).mean(axis=0)
    errors = (np.hstack(values).mean(axis=0) - truth) / np.hstack(values).std(axis=0)
    covered = (np.abs(below - 0.5) < 0.45).sum()
    print(f"\n{name}: {covered} of 24 in their 90% intervals, worst {np.abs(errors).max():.2f} sd")
    print(evidence.to_string(), fit.check(), fit.statistics["n_steps"].mean().item(), sep="\n")
    assert fit.check().ok
    assert covered >= 18
    assert np.abs(errors).max() < 3.5
    if name == "strong":
        assert (evidence["evidence"] == "coupled").all()
    if name == "none":
        assert (evidence["evidence"] != "coupled").all()
