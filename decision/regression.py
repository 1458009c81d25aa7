"""The value of information from plain draws, by cross-fitted regression.

Regressing the saving of each action on what would be learnt estimates its posterior mean, so no
model need be refitted. Each draw's action is chosen by a regression that never saw that draw.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from wearout.data.errors import InputError
from wearout.decision.base import Decision, Stakes, cost_of
from wearout.decision.regression_fit import Regression, fold_slices
from wearout.decision.regression_inputs import read_costs, read_predictors
from wearout.decision.value import Value
from wearout.inference.diagnostics import warn
from wearout.inference.sampling import choose_seed
from wearout.models.draws import blocks

MOST_PREDICTORS = 1000
#: With fewer effective draws than this, in all or for each predictor, an estimate is in doubt.
FEWEST_EFFECTIVE, DRAWS_PER_PREDICTOR = 100, 20


def draws_evpi(costs: Any) -> Value:
    """The expected saving from knowing which draw is true: min E[cost] − E[min cost].

    `costs` is (draw, action) or (draw, asset, action). Negate net benefits to make them costs.
    """
    given = read_costs(costs)
    tally = Tally(len(given.values), given.chains)
    tally.add(given.values, None)
    value = tally.value(given.assets)
    warn(value.warnings)
    return value


def draws_evsi(costs: Any, results: Any, *, seed: int | None = None) -> Value:
    """The expected saving from seeing `results` before choosing, gross of their price.

    `costs` are as for `draws_evpi`. `results` hold the data simulated under each draw, or summaries
    of them. `seed` moves the edges of the folds; without one the answer is always the same.
    """
    given = read_costs(costs)
    predictors = np.hstack([values for _, values in read_predictors("results", results, given)])
    tally = Tally(len(given.values), given.chains)
    tally.add(given.values, regression_on(predictors, seed))
    value = tally.value(given.assets)
    warn(value.warnings)
    return value


def regression_on(predictors: np.ndarray, seed: int | None = None) -> Regression:
    if predictors.shape[1] > MOST_PREDICTORS:
        raise InputError(
            f"There are {predictors.shape[1]:,} numbers for each draw, and the regression takes "
            f"{MOST_PREDICTORS:,}. Give summaries of them, such as means and counts."
        )
    rng = None if seed is None else np.random.default_rng(choose_seed(seed))
    return Regression(predictors, fold_slices(len(predictors), rng))


class Tally:
    """The savings under each draw, summed over blocks of assets."""

    def __init__(self, size: int, chains: int) -> None:
        self._chains, self._prior_cost = chains, 0.0
        self._expected, self._scored, self._sway = np.zeros((3, size))
        self._by_asset: list[np.ndarray] = []
        self._width: int | None = None

    def add(self, costs: np.ndarray, regression: Regression | None) -> None:
        """Take in (draw, asset, action) costs. With no regression, the draw itself is revealed."""
        self._width = None if regression is None else regression.width
        size, assets, actions = costs.shape
        parts = regression.blocks(assets, actions) if regression else blocks(assets, size * actions)
        for part in parts:
            self._add(costs[:, part], regression)

    def add_constrained(
        self, outlook: np.ndarray, stakes: Stakes, decision: Decision, regression: Regression
    ) -> None:
        """Take in a (draw, asset, outcome) outlook, where the cheapest action may be barred."""
        self._width, prior = regression.width, outlook.mean(axis=0)
        before = decision.choose(stakes, prior)
        self._prior_cost += cost_of(stakes.costs(prior), before).sum()
        responses = (outlook - prior).reshape(len(outlook), -1)

        def cross_fit(values: np.ndarray) -> np.ndarray:
            flat = values.reshape(responses.shape)
            return regression.cross_fit(responses, flat).reshape(outlook.shape)

        believed = prior + (cross_fit(responses) if regression.width else np.zeros_like(outlook))
        after, costs = decision.choose(stakes, believed), stakes.costs(believed)
        prices, each = stakes.per_outcome.transpose(0, 2, 1), np.arange(len(before))
        slopes = prices[each, before] - prices[each, after]
        if decision.max_p_failure is not None:
            # The saving jumps at the ceiling, so an error in where the fit crosses it counts too.
            nudge = np.zeros_like(prior)
            nudge[:, 0] = np.minimum(believed[..., 0].std(axis=0), decision.max_p_failure) / 5
            below, above = (decision.choose(stakes, believed + way * nudge) for way in (-1, 1))
            jump = cost_of(costs, below) - cost_of(costs, above)
            slopes[..., 0] += jump / np.maximum(2 * nudge[:, 0], 1e-12)
        self._sway += (cross_fit(slopes) * (outlook - believed)).sum(axis=(1, 2))
        expected, scored = (
            cost_of(one, before) - cost_of(one, after) for one in (costs, stakes.costs(outlook))
        )
        self._record(expected, scored, after != before)

    def _add(self, costs: np.ndarray, regression: Regression | None) -> None:
        prior = costs.mean(axis=0)
        self._prior_cost += prior.min(axis=1).sum()
        gains = cost_of(costs, prior.argmin(axis=1))[..., None] - costs
        # An action that wins under no draw against today's choice cannot win on average.
        rivals = (gains > 0).any(axis=0)
        believed = np.zeros_like(gains) if regression else gains
        if regression and regression.width and rivals.any():
            responses = gains[:, rivals]
            for fold, rows in enumerate(regression.folds):
                smoother, fitted = regression.tune(responses, fold), np.zeros_like(gains)
                fitted[:, rivals] = smoother(responses)
                believed[rows] = fitted[rows]
                # A draw's residual moves the fit, and so the estimate, by the smoothed choices.
                leverage = smoother(1.0 * _choices(fitted)[:, rivals])[rows]
                self._sway[rows] += (leverage * (gains - fitted)[rows][:, rivals]).sum(axis=1)
        chosen = _choices(believed)
        self._record(believed.max(axis=2), (gains * chosen).sum(axis=2), chosen.any(axis=2))

    def _record(self, expected: np.ndarray, scored: np.ndarray, changed: np.ndarray) -> None:
        self._expected += expected.sum(axis=1)
        self._scored += scored.sum(axis=1)
        self._by_asset.append(np.c_[expected.mean(axis=0), changed.mean(axis=0)])

    def value(self, assets: pd.Index | None, warnings: tuple[str, ...] = ()) -> Value:
        mcse, effective = self._error(self._expected + self._sway)
        by_asset, perfect = pd.DataFrame(), self._width is None
        if assets is not None:
            index = assets.rename("asset")
            by_asset = pd.DataFrame(np.vstack(self._by_asset), index, ["value", "p_change"])
        return Value(
            value=float(self._expected.mean()),
            mcse=mcse,
            prior_cost=float(self._prior_cost),
            method="perfect information" if perfect else "cross-fitted regression",
            warnings=(*warnings, *self._doubts(mcse, effective)),
            scored=np.nan if perfect else float(self._scored.mean()),
            scored_mcse=np.nan if perfect else self._error(self._scored)[0],
            by_asset=by_asset,
            savings=self._expected,
        )

    def _error(self, terms: np.ndarray) -> tuple[float, float]:
        """The standard error of a mean over the chains, and the effective number of draws."""
        if not np.ptp(terms) or len(terms) < 8 * self._chains:
            return float(terms.std() / len(terms) ** 0.5), len(terms)
        chains = (terms / terms.std()).reshape(self._chains, -1)
        effective = float(array_stats.ess(chains, method="mean"))
        return float(terms.std(ddof=1) / effective**0.5), effective

    def _doubts(self, mcse: float, effective: float) -> list[str]:
        expected, scored = self._expected.mean(), self._scored.mean()
        gap_error = self._error(self._expected + self._sway - self._scored)[0]
        doubts = []
        if effective < FEWEST_EFFECTIVE:
            doubts.append(
                f"The draws count as only {effective:.0f} independent ones, so the error is itself "
                "in doubt. Draw more, check that the chains agree, and do not sort the draws."
            )
        elif effective < DRAWS_PER_PREDICTOR * (self._width or 0):
            doubts.append(
                f"There are {self._width} predictors for {effective:,.0f} effective draws, so both "
                "estimates may be too low. Use fewer, such as summaries of them, or more draws."
            )
        # Noise in the fit lifts one estimate as far as it lowers the other, so each is off by about
        # half the gap. That matters once it passes the Monte Carlo error.
        if abs(expected - scored) > max(3 * gap_error, 2 * mcse) + 0.01 * abs(expected):
            doubts.append(
                f"The saving expected from the regression, {expected:.4g}, and the saving scored "
                f"on held-out draws, {scored:.4g}, disagree, so the regression fits poorly. "
                "`scored` is a lower bound. Use more draws, or fewer and more telling predictors."
            )
        return doubts


def _choices(gains: np.ndarray) -> np.ndarray:
    """Marks the action, if any, that replaces today's choice."""
    return (gains.argmax(axis=2)[..., None] == np.arange(gains.shape[2])) & (gains > 0)
