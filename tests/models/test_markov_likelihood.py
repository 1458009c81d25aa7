"""The compiled forward algorithm against enumeration of paths, dense algebra and differences."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import wearout as wo
from wearout.data import simulated as example
from wearout.models.draws import Draws
from wearout.models.markov import layout
from wearout.models.markov.linked import log_density, pack


def generator(hazards, multipliers):
    """The dense generator. `hazards[r][grade]`, and `multipliers[r][other's grade]`."""
    shape = [len(h) + 1 for h in hazards]
    rates = np.zeros((*shape, *shape))
    for i, s in np.ndindex(*shape):
        if i < shape[0] - 1:
            rates[i, s, i + 1, s] = hazards[0][i] * multipliers[0][s]
        if s < shape[1] - 1:
            rates[i, s, i, s + 1] = hazards[1][s] * multipliers[1][i]
    rates = rates.reshape(np.prod(shape), -1)
    return rates - np.diag(rates.sum(axis=1))


def transition(hazards, multipliers, years, yearly):
    if not yearly:
        return expm(generator(hazards, multipliers) * years)
    shape = [len(h) + 1 for h in hazards]
    year = np.zeros((*shape, *shape))
    for i, s in np.ndindex(*shape):
        first = expm(generator([hazards[0], []], [[multipliers[0][s]], []]))[i]
        second = expm(generator([hazards[1], []], [[multipliers[1][i]], []]))[s]
        year[i, s] = np.outer(first, second)
    return np.linalg.matrix_power(year.reshape(np.prod(shape), -1), round(years))


def random_case(seed):
    """A small model with every option drawn at random, its parameters, and how to enumerate it."""
    rng = np.random.default_rng(seed)
    shape = [(3, 2), (2, 3), (3, 3)][seed % 3]
    yearly, noisy, equal, aged = rng.random(4) < [0.3, 0.5, 0.3, 0.6]
    hazards = [np.full(n - 1, 0.2) if equal else rng.uniform(0.02, 0.5, n - 1) for n in shape]
    multipliers = [np.r_[1, np.ones(n - 1) if equal else rng.uniform(0.5, 3, n - 1)] for n in shape]
    multipliers = multipliers[::-1]
    errors = [rng.dirichlet(np.ones(n), n) if noisy else np.eye(n) for n in shape]
    if seed % 2:
        errors[1] = np.eye(shape[1])
    entry, slope = rng.dirichlet(np.ones(np.prod(shape))), rng.normal(0, 0.3) * (not equal)
    rows = []
    for asset in range(6):
        time, ranks, x = 0, np.zeros(2, int), asset % 2
        for visit in range(3):
            time += rng.integers(1, 6) + (0 if yearly else rng.integers(4) / 4)
            ranks = np.minimum(ranks + rng.integers(0, 2, 2), np.add(shape, -1))
            work = rng.choice(["", "lined", "replaced"], p=[0.7, 0.2, 0.1]) if visit else ""
            seen = [rng.choice(n, p=e[k]) for n, e, k in zip(shape, errors, ranks, strict=True)]
            taken = [[1, np.nan], [np.nan, 1], [1, 1]][rng.integers(3) if asset else 0]
            if work:
                taken = [np.nan, taken[1] if work == "lined" else np.nan]
                ranks = ranks * [0, work == "lined"]
            a, b = np.multiply(seen, taken)
            rows.append((asset, time, x, a, b, work == "lined", work == "replaced"))
    table = pd.DataFrame(rows, columns=["id", "t", "x", "a", "b", "lined", "replaced"])
    model = wo.CompoundMarkov(
        table,
        asset="id",
        time="t",
        grades={"a": range(shape[0]), "b": range(shape[1])},
        installed=0 if aged else None,
        covariates="x",
        reference={"x": 0},
        lined={"a": "lined"},
        replaced="replaced",
        misclassification=dict(zip("ab", errors, strict=True)),
        transitions="yearly" if yearly else "continuous",
    )
    values = {
        "hazard": np.concatenate(hazards),
        "coefficient": np.full((1, sum(shape) - 2), slope),
        "multiplier": np.concatenate([m[1:] for m in multipliers]),
        "entry_weight": entry,
    }

    def enumerate_paths(visits):
        """The sum over every sequence of states at the visits, and that by the last state."""
        scaled = [h * np.exp(slope * visits["x"].iloc[0]) for h in hazards]
        gaps = np.diff(visits["t"], prepend=0)
        matrices = [transition(scaled, multipliers, gap, yearly) for gap in gaps]
        records, by_last = list(visits.itertuples()), np.zeros(np.prod(shape))
        for path in itertools.product(range(np.prod(shape)), repeat=len(records)):
            chance, left = 1.0, 0
            for n, (state, visit) in enumerate(zip(path, records, strict=True)):
                chance *= matrices[n][left, state] if n or aged else entry[state]
                i, s = divmod(state, shape[1])
                for matrix, true, recorded in zip(errors, (i, s), (visit.a, visit.b), strict=True):
                    chance *= 1 if np.isnan(recorded) else matrix[true, int(recorded)]
                left = 0 if visit.replaced else s if visit.lined else state
            by_last[left] += chance
        onward = transition(scaled, multipliers, 30 - visits["t"].iloc[-1], yearly)
        return by_last.sum(), (by_last @ onward / by_last.sum()).reshape(shape)

    draws = Draws({name: value[None] for name, value in values.items()})
    return model, draws, [enumerate_paths(visits) for _, visits in table.groupby("id")]


def kernel_inputs(model, draws):
    fleet = model._fleet
    arrays = fleet.kind_hazards(draws, fleet.layout.kinds), fleet.multipliers(draws)
    arrays += fleet.emissions(draws), fleet.entries(draws)
    return tuple(np.array(array[0]) for array in arrays), pack(fleet.layout.arrays)


def assert_gradient_is_right(parameters, arrays):
    gradients = log_density(parameters, arrays)[1]
    for values, gradient in zip(parameters, gradients, strict=True):
        for place in zip(*np.nonzero(values), strict=True):
            held, ends = values[place], []
            for factor in (1 + 1e-5, 1 - 1e-5):
                values[place] = held * factor
                ends.append(log_density(parameters, arrays)[0])
            values[place] = held
            assert gradient[place] * held == pytest.approx((ends[0] - ends[1]) / 2e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_likelihood_forecast_and_gradient_on_random_cases(seed, monkeypatch):
    # Half the cases share their moves, and half give each step a series of its own.
    monkeypatch.setattr(layout, "SHARED_STEPS", 0 if seed % 4 < 2 else 10**6)
    model, draws, enumerated = random_case(seed)
    chances, joint = map(np.array, zip(*enumerated, strict=True))
    np.testing.assert_allclose(model._fleet.log_likelihood(draws)[0], np.log(chances), atol=1e-9)
    forecast = model.forecast(draws, None, years=np.array([2.0]), start=28, assets=None)
    np.testing.assert_allclose(forecast["p_a"][0, :, 0], joint.sum(axis=2), atol=1e-9)
    np.testing.assert_allclose(forecast["p_b"][0, :, 0], joint.sum(axis=1), atol=1e-9)

    parameters, arrays = kernel_inputs(model, draws)
    assert log_density(parameters, arrays)[0] == pytest.approx(np.log(chances).sum(), abs=1e-9)
    assert_gradient_is_right(parameters, arrays)


def one_rating(times, grades, hazard, assets=None, **options):
    table = pd.DataFrame({"id": assets or range(len(times)), "t": times, "g": grades})
    scale = {"g": range(1, len(hazard) + 2)}
    model = wo.CompoundMarkov(table, asset="id", time="t", grades=scale, installed=0, **options)
    return model, Draws({"hazard": np.array([hazard], dtype=float)})


@pytest.mark.parametrize("transitions", ["continuous", "yearly"])
def test_equal_hazards_give_the_erlang_row(transitions):
    model, draws = one_rating([10] * 3, [1, 2, 3], [0.1, 0.1], transitions=transitions)
    row = np.exp(model.log_likelihood(draws)[0])
    np.testing.assert_allclose(row, [0.367879, 0.367879, 0.264241], atol=5e-7)


def test_long_gaps_and_tiny_chances_keep_their_digits():
    model, draws = one_rating([400, 400], [1, 2], [0.5, 40.0])
    expected = [-200, -200 + np.log(0.5 / 39.5)]
    np.testing.assert_allclose(model.log_likelihood(draws)[0], expected, rtol=1e-10)
    model, draws = one_rating([0.001], [9], [1e-3] * 9)
    poisson = 8 * np.log(1e-6) - 1e-6 - np.log(40320)
    assert model.log_likelihood(draws).item() == pytest.approx(poisson, rel=1e-11)


def test_a_long_noisy_history_does_not_underflow():
    count, even = 1500, [[0.5, 0.5], [0.4, 0.6]]
    times, grades = np.arange(1, count + 1) / 8, np.arange(count) % 2 + 1
    model, draws = one_rating(times, grades, [0.01], [1] * count, misclassification=even)
    step, vector, expected = transition([[0.01], []], [[1], []], 1 / 8, False), [1, 0], 0
    for grade in grades:
        vector = vector @ step * np.array(even)[:, grade - 1]
        expected, vector = expected + np.log(vector.sum()), vector / vector.sum()
    assert expected < -1000
    assert model.log_likelihood(draws).item() == pytest.approx(expected, rel=1e-11)
    assert_gradient_is_right(*kernel_inputs(model, draws))


def test_a_rise_taken_as_a_repair_keeps_what_is_known_of_the_other_rating():
    table = pd.DataFrame({"id": 1, "t": [4, 9, 12], "a": [3, 2, 3], "b": [None, None, 2]})
    grades = {"a": [1, 2, 3], "b": [1, 2]}
    model = wo.CompoundMarkov(
        table, asset="id", time="t", grades=grades, installed=0, rises="repair"
    )
    rates = generator([[0.2, 0.3], [0.1]], [[1, 2], [1, 1.5, 3]])
    found = expm(rates * 4)[0] * [0, 0, 0, 0, 1, 1]
    other = (found @ expm(rates * 5)).reshape(3, 2).sum(axis=0)
    expected = (np.r_[0, 0, other, 0, 0] @ expm(rates * 3))[5]
    draws = Draws({"hazard": np.array([[0.2, 0.3, 0.1]]), "multiplier": np.array([[2, 1.5, 3]])})
    assert model.log_likelihood(draws).item() == pytest.approx(np.log(expected))


def test_simulated_pipes_agree_with_dense_matrices():
    pipes = example.simulated_ratings(150, seed=2)
    names = {"asset": "pipe", "time": "year", "installed": "laid", "covariates": "diameter"}
    model = wo.CompoundMarkov(pipes, **names, grades=example.GRADES, reference={"diameter": 0})
    values = (
        np.exp(example.CONSTANT).ravel(),
        example.SLOPE.reshape(1, 8),
        example.MULTIPLIER.ravel(),
    )
    names = ("hazard", "coefficient", "multiplier")
    draws = Draws({name: value[None] for name, value in zip(names, values, strict=True)})
    expected = []
    for _, visits in pipes.groupby("pipe"):
        hazards = np.exp(example.CONSTANT + example.SLOPE * visits["diameter"].iloc[0])
        rates = generator(hazards, np.insert(example.MULTIPLIER, 0, 1, axis=1))
        vector, gaps = np.eye(25)[0], np.diff(visits["year"], prepend=visits["laid"].iloc[0])
        for gap, visit in zip(gaps, visits.itertuples(), strict=True):
            seen = [np.isnan(g) | (np.arange(1, 6) == g) for g in (visit.surface, visit.body)]
            vector = vector @ expm(rates * gap) * np.outer(*seen).ravel()
        expected.append(np.log(vector.sum()))
    np.testing.assert_allclose(model.log_likelihood(draws)[0], expected, atol=1e-9)
