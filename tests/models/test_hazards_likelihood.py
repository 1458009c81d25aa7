import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import wearout as wo
from wearout.inference.compiling import PLAIN
from wearout.models.draws import Draws
from wearout.models.hazards.kernel import kernel_data, total_log_likelihood

# asset, entry, age, upper, cause. Causes a and b are terminal, and r and s recur.
HISTORIES = pd.DataFrame(
    [
        (1, 0, 30, None, None),
        (2, 12, 30, None, "a"),
        (3, 5, 20, None, "unknown"),
        (4, 0, None, 25, "b"),
        (5, 10, 20, 45, "a"),
        (6, 10, 20, 45, "unknown"),
        (7, 8, 11, None, "r"),
        (7, 8, 14, None, "unknown"),
        (7, 8, 15, 18, "s"),
        (7, 8, 26, None, None),
        (8, 3, 9, None, "r"),
        (8, 3, 12, 40, "b"),
        (9, 0, 0, 6, "r"),
        (9, 0, 17, None, "b"),
        (10, 0, 30, None, None),
        (19, 0, 30, None, None),
    ],
    columns=["asset", "entry", "age", "upper", "cause"],
).assign(x=lambda t: t.asset % 3, zone=lambda t: t.asset % 2, n=lambda t: 1 + t.asset % 4, size=2.0)
SHAPE = np.array([2.5, 0.7, 1.4, 1.0])
INTERCEPT = np.array([-10.0, -4.0, -4.5, -3.5])
COEFFICIENT = np.array([[0.3], [-0.2], [0.1], [0.0]])
EFFECT = np.array([[0.1, -0.3, 0.2, 0.0], [-0.2, 0.4, 0.0, 0.3]])


def histories(table=HISTORIES, **options):
    names = {name: name for name in ("asset", "entry", "age", "upper", "cause")}
    usual = {"count": "n", "covariates": "x", "group": "zone", "offset": "size", "frailty": True}
    return wo.CompetingHazards(table, **names, **usual, **{"recurrent": ["r", "s"]} | options)


def draw(variance, level=INTERCEPT + EFFECT, shape=SHAPE, coefficient=COEFFICIENT):
    values = {"shape": shape, "intercept": 0 * shape, "coefficient": coefficient}
    values |= {"group_effect": level, "frailty_variance": np.array(variance)}
    return Draws({name: value[None] for name, value in values.items()})


def by_integration(rows, variance):
    """The likelihood from first principles, with the frailty and any unknown age integrated."""
    first, terminal = rows.iloc[0], np.array([True, True, False, False])
    rate = 2 * np.exp(INTERCEPT + COEFFICIENT[:, 0] * first.x + EFFECT[first.zone])

    def total(age):
        return rate * age**SHAPE

    def hazard(age):
        return rate * SHAPE * age ** (SHAPE - 1)

    def given_frailty(z):
        def alive(age):
            return np.exp(-z * (total(age).sum() - total(first.entry) @ ~terminal))

        product = 1.0
        for i, row in enumerate(rows.fillna({"age": 0}).itertuples(), 1):
            last = i == len(rows)
            if pd.isna(row.cause):
                return product * alive(row.age)
            causes = (
                terminal == last if row.cause == "unknown" else np.array([*"abrs"]) == row.cause
            )
            if np.isnan(row.upper):
                product = product * z * (hazard(row.age) @ causes) * (alive(row.age) if last else 1)
            elif last:
                density = lambda t, c=causes: z * (hazard(t) @ c) * alive(t)  # noqa: E731
                product = product * integrate.quad_vec(density, row.age, row.upper, epsrel=1e-8)[0]
            else:
                product = product * z * ((total(row.upper) - total(row.age)) @ causes)
        return product

    z, weight = np.ones(1), np.ones(1)
    if variance:
        z = np.exp(np.linspace(-30, 4, 400))
        weight = z * stats.gamma.pdf(z, 1 / variance, scale=variance)
    entered = np.exp(-z * (total(first.entry) @ terminal))
    return first.n * np.log(weight @ given_frailty(z) / (weight @ entered))


@pytest.mark.parametrize("variance", [0.0, 0.8])
def test_every_kind_of_record_against_integration(variance):
    exact = [by_integration(rows, variance) for _, rows in HISTORIES.groupby("asset")]
    np.testing.assert_allclose(histories().log_likelihood(draw(variance))[0], exact, rtol=2e-5)


@pytest.mark.parametrize("variance", [0.0, 1e-4, 0.8])
@pytest.mark.parametrize("mixed", [True, False])
def test_the_kernel_and_its_gradient_against_the_plain_form(variance, mixed):
    model = histories()
    if not mixed:
        model = histories(
            HISTORIES.query("asset not in (7, 8, 9)"), recurrent=False, causes=[*"abrs"]
        )
    point = [INTERCEPT + EFFECT, SHAPE, COEFFICIENT, np.array([variance])]

    def plain(values):
        return float(model.log_likelihood(draw(values[3][0], *values[:3])).sum())

    value, gradients = total_log_likelihood(
        tuple(point), tuple(map(np.array, kernel_data(model._lives).values()))
    )
    assert value == pytest.approx(plain(point), rel=1e-11)
    for i, gradient in enumerate(gradients[: 4 if variance else 3]):
        for at in np.ndindex(gradient.shape):
            up, down = ([array.copy() for array in point] for _ in range(2))
            up[i][at] += 1e-6
            down[i][at] -= 1e-6
            assert gradient[at] == pytest.approx(
                (plain(up) - plain(down)) / 2e-6, rel=1e-5, abs=1e-6
            )


def test_shock_absorbers_at_the_estimates_of_survreg(field_data):
    table = wo.read_table(field_data / "shock_absorbers.csv")
    shape, scale = np.array([[3.38395, 2.82221]]), np.array([[31205.8, 40865.9]])
    peer = {"Mode1": -81.49798, "Mode2": -49.63614}

    def at_estimates(causes, censored):
        model = wo.CompetingHazards(table, age="miles", cause="mode", censored=censored)
        draws = Draws({"shape": shape[:, causes], "intercept": -(shape * np.log(scale))[:, causes]})
        return float(model.log_likelihood(draws).sum())

    assert at_estimates([0, 1], "Censored") == pytest.approx(sum(peer.values()), abs=2e-5)
    assert at_estimates([0], ["Censored", "Mode2"]) == pytest.approx(peer["Mode1"], abs=1e-5)
    assert at_estimates([1], ["Censored", "Mode1"]) == pytest.approx(peer["Mode2"], abs=1e-5)


def test_the_samplers_coordinates_leave_the_priors_as_stated():
    model = histories(priors={"coefficient": {"a: x": 0.5}}, exponential="s")
    graph = model.build()
    names = ["typical_scale", "shape", "coefficient", "between_sd", "group_effect"]
    drawn = pm.draw([graph[name] for name in names], 1500, random_seed=1, mode=PLAIN)
    scale, shape, coefficient, between, effect = drawn
    standard = [
        (np.log(scale[:, 0]) - np.log(100)) / 5,
        np.log(shape[:, 1] / 2),
        coefficient[:, 1, 0] / 10,
        effect[:, 0, 2] / between[:, 2],
    ]
    assert min(stats.kstest(values, "norm").pvalue for values in standard) > 0.001
    assert (shape[:, 3] == 1).all() and (coefficient[:, 0, 0] == 0.5).all()


def test_many_lives_with_no_failure_take_the_short_way_to_the_same_answer():
    pipes = wo.simulated_lifetimes(1500, seed=1)
    pipes = pipes.assign(entry=pipes["age"] * (pipes["pipe"] > 1000) / 2, zone=pipes["pipe"] % 3)
    columns = {"age": "age", "cause": "cause", "entry": "entry", "covariates": "diameter"}
    model = wo.CompetingHazards(pipes, **columns, group="zone", offset="length")
    data = tuple(kernel_data(model._lives).values())
    values = (np.linspace(-7, -6, 6).reshape(3, 2), np.array([2.3, 1.8]), np.array([[-2.0], [1]]))
    short, long = (total_log_likelihood((*values, np.array([v])), data) for v in (0.0, 1e-14))
    assert short[0] == pytest.approx(long[0], rel=1e-10)
    for ours, theirs in zip(short[1][:3], long[1][:3], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
