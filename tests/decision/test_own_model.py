"""The model in docs/your-own-model.md, taken from that page."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import wearout as wo

PAGE = Path(__file__).parents[2] / "docs" / "your-own-model.md"


@pytest.fixture(scope="module")
def page():
    scope = {"__name__": __name__}
    for block in re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL):
        exec(block, scope)
    return scope


def test_it_is_assessed_valued_and_planned_as_enumeration_says(page):
    fit, decision, tanks = page["fit"], page["decision"], page["tanks"]
    shape = fit.draws["shape"][:, None] + tanks["pits"].to_numpy()
    rate = (fit.draws["shape"] / fit.draws["mean"])[:, None] + 2.0
    risk = 1 - (rate / (rate + 0.1)) ** shape
    np.testing.assert_allclose(wo.assess(fit, decision)["p_failure"], risk.mean(axis=0))

    tank = int(np.abs(risk.mean(axis=0) - 0.1).argmin())
    years, exact = tanks["years_unseen"][tank], np.minimum(10, 100 * risk.mean(axis=0)).sum()
    for count in range(200):
        chance = stats.nbinom.pmf(count, shape[:, tank], rate[:, 0] / (rate[:, 0] + years))
        after = risk.copy()
        after[:, tank] = 1 - (1 + 0.1 / (rate[:, 0] + years)) ** -(shape[:, tank] + count)
        exact -= np.minimum(10 * chance.mean(), 100 * chance @ after / len(chance)).sum()
    value = wo.evsi(fit, decision, wo.Survey(assets=[tank]), seed=1, samples=4000)
    assert value.value == pytest.approx(exact, abs=3 * value.mcse)
    assert value.mcse < 0.05 * exact

    plan = wo.plan(fit, decision, wo.Survey(cost=0.5), setup_cost=2, budget=8, seed=1)
    assert plan.cost <= 8
    assert 0 < plan.net_value < wo.evpi(fit, decision).value


def test_an_outlook_of_the_wrong_shape_is_refused(page):
    class Careless(page["PittedFloors"]):
        def outlook(self, draws, question, assets):
            return np.full((draws.size, len(assets), 1), 0.1)

    fit = wo.fit(Careless(page["tanks"]), seed=1)
    with pytest.raises(wo.InputError, match="p_early_failure"):
        wo.evsi(fit, page["decision"], wo.Survey(delay=1), seed=1)
