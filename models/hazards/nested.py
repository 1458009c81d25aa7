"""A model that holds an imagined result, for nested refitting."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from wearout.data.errors import InputError
from wearout.data.lifetime_terms import in_order
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.hazards.stock import Stock
from wearout.models.hazards.surveys import ConditionTest
from wearout.models.seam import Question, Survey

if TYPE_CHECKING:
    from wearout.models.hazards.base import HazardModel


class Informed(Model):
    """`model`, and the `results` of a survey of `inspected`. It answers that one question.

    Its assets stay those of `model`, even if the results say that some have failed.
    """

    def __init__(
        self,
        model: HazardModel,
        question: Question,
        survey: Survey,
        inspected: np.ndarray,
        results: Sequence[np.ndarray],
    ) -> None:
        if question.start != model.now:
            raise InputError("Nested refitting needs a decision that starts at `model.now`.")
        self._model, self._question, self._survey = model, question, survey
        self._inspected, self._results = inspected, np.array(results)

    @property
    def assets(self) -> pd.Index:
        return self._model.assets

    def build(self) -> pm.Model:
        model, stock = self._model, self._model._stock().take(self._inspected)
        if not isinstance(self._survey, ConditionTest):
            records = _with_failures(model, stock, self._results)
            return model.restore(model.spec, {"records": records}).build()
        rows = self._survey.confusion(stock)[np.arange(len(stock)), self._results.astype(int)]
        spans = (self._survey.reach(self._question), self._question.wait)
        with model.build() as graph:
            sound, tested = _survival(graph, stock, spans)
            states = pt.stack([sound, tested - sound, 1 - tested], axis=1)
            pm.Potential("tests", pt.log((states * pm.Data("test_rows", rows)).sum(axis=1)).sum())
        return graph

    def sampler_hints(self) -> dict[str, Any]:
        return self._model.sampler_hints()

    def outlook(self, draws: Draws, question: Question, assets: np.ndarray) -> np.ndarray:
        outlook = self._model.outlook(draws, question, assets)
        seen = np.intersect1d(assets, self._inspected)
        for trial in self._model.trials(draws, question, self._survey, seen):
            result = self._results[np.searchsorted(self._inspected, trial.assets)]
            outlook[:, np.searchsorted(assets, trial.assets)] = trial.outlook(result)[0]
        return outlook


def _with_failures(model: HazardModel, stock: Stock, results: np.ndarray) -> pd.DataFrame:
    """Failures at their geometric mean age have the same likelihood as those that were imagined."""
    counts, log_ages, _, end = results.transpose(1, 0, 2)
    cell = np.repeat(np.arange(counts.size), counts.ravel().astype(int))
    asset, cause = np.unravel_index(cell, counts.shape)
    terminal = stock.lives.terminal
    age = np.where(
        terminal[cause], end.ravel()[cell], np.exp(log_ages.ravel()[cell] / counts.ravel()[cell])
    )
    names = model.causes.astype(str)[cause]
    failures = stock.traits.iloc[asset].assign(age=age, failed=True, cause=names)
    sightings = stock.traits.assign(age=end[:, 0], failed=False, cause=None, terminal=False)
    rows = [failures.assign(terminal=terminal[cause]), sightings[counts @ terminal == 0]]
    return in_order(pd.concat([model.records, *(table.assign(upper=np.nan) for table in rows)]))


def _survival(graph: pm.Model, stock: Stock, spans: tuple[float, ...]) -> list[pt.TensorVariable]:
    """`Prospects.log_survival` over each span, as a graph, and not in logs."""
    lives, features = stock.lives, stock.lives.features
    log_rate = graph["intercept"] + features.log_offset[:, None]
    if "coefficient" in graph.named_vars:
        log_rate += pt.dot(features.terms, graph["coefficient"].T)
    if "group_effect" in graph.named_vars:
        log_rate += graph["group_effect"][features.group]

    def cumulative(age: np.ndarray, causes: np.ndarray) -> pt.TensorVariable:
        log_age = np.log(np.where(age > 0, age, 1.0))[:, None]
        return (pt.exp(log_rate + graph["shape"] * log_age) * np.outer(age > 0, causes)).sum(axis=1)

    terminal = lives.terminal
    failing = terminal if terminal.any() else ~terminal
    ahead = [cumulative(lives.exit + t, failing) - cumulative(lives.exit, failing) for t in spans]
    if "frailty_variance" not in graph.named_vars:
        return [pt.exp(-exposure) for exposure in ahead]
    variance = pt.maximum(graph["frailty_variance"], 1e-100)
    past = cumulative(lives.exit, terminal | True) - cumulative(lives.entry, ~terminal)
    power = 1 / variance + lives.seen
    return [pt.exp(-power * pt.log1p(variance * x / (1 + variance * past))) for x in ahead]
