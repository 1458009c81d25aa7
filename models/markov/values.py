"""What lies ahead of each state: expected values at a horizon, up to it, and time to a limit."""

from __future__ import annotations

import math

import numpy as np

from wearout.models.kernel import compiled
from wearout.models.markov.series import (
    Chain,
    add,
    count_terms,
    fastest,
    fill,
    inner,
    new_chain,
    new_series,
    retract,
    set_hazards,
    set_weights,
    yearly_step,
)

#: The value of the state at the horizon; its discounted integral up to the horizon; and the
#: expected years until the value is first above zero.
AT_HORIZON, UP_TO_HORIZON, UNTIL_REACHED = range(3)


@compiled
def look_ahead(
    base: np.ndarray,
    multiplier: np.ndarray,
    form: tuple[int, int, bool],
    values: np.ndarray,
    how: int,
    years: float,
    discount_rate: float,
) -> np.ndarray:
    """From (value, state) to its expectation from each state: (draw, kind, state, value).

    `base` is (draw, kind, stage), `multiplier` is (draw, grade), and `form` is the two counts of
    grades and whether the transitions are yearly.
    """
    height, width, yearly = form
    states, whole = height * width, (0, height - 1, 0, width - 1)
    chain, unused = new_chain(height, width, yearly), new_chain(height, width, yearly)[:2]
    result = np.empty((base.shape[0], base.shape[1], states, len(values)))
    weights, back = np.empty(1), new_series(states, 1)
    for draw in range(base.shape[0]):
        for kind in range(base.shape[1]):
            set_hazards(chain, base[draw, kind], multiplier[draw])
            if yearly:
                yearly_step(chain, unused, np.bool_(False))
            if how == UNTIL_REACHED:
                _years_until(chain, values, result[draw, kind])
                continue
            rate = fastest(chain, whole)
            terms = count_terms(chain, whole, rate + discount_rate, years)
            if terms > len(weights):
                weights, back = np.empty(2 * terms), new_series(states, 2 * terms)
            set_weights(weights, chain, (rate + discount_rate) * years, terms)
            if how == UP_TO_HORIZON:
                _integrate(weights, terms, yearly, rate, discount_rate)
            for n in range(len(values)):
                for state in range(states):
                    fill(back[state], terms, 0.0)
                    add(back[state], values[n, state], weights, terms)
                retract(back, back, np.intp(0), chain, unused, whole, rate, terms)
                for state in range(states):
                    result[draw, kind, state, n] = back[state, 0]
    return result


@inner
def _integrate(weights: np.ndarray, terms: int, yearly: bool, rate: float, discount: float) -> None:
    """Turn the weights at the horizon into the discounted years spent at each term before it.

    In continuous time that is rate^k / (rate + discount)^(k + 1) times the chance of more than k
    events at the rate `rate + discount`. A yearly state holds from the start of its year.
    """
    beyond = 0.0
    for k in range(terms - 1, -1, -1):
        weights[k], beyond = beyond, beyond + weights[k]
    share, ratio = 1 / (rate + discount), rate / (rate + discount)
    if yearly:
        share, ratio = -math.expm1(-discount) / discount if discount else 1.0, math.exp(-discount)
    for k in range(terms):
        weights[k] *= share
        share *= ratio


@inner
def _years_until(chain: Chain, values: np.ndarray, years: np.ndarray) -> None:
    hazard, year, width = chain
    states = len(years)
    for n in range(len(values)):
        for state in range(states - 1, -1, -1):
            leaving, onward = 0.0, 1.0
            for target in range(state + 1, states):
                if len(year):
                    flow = year[state, target]
                else:
                    flow = hazard[0, state] * (target == state + width)
                    flow += hazard[1, state] * (target == state + 1)
                if flow > 0:
                    leaving, onward = leaving + flow, onward + flow * years[target, n]
            years[state, n] = 0.0 if values[n, state] > 0 else onward / leaving
