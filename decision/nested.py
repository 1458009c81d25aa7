"""The reference method: refit the model to each imagined result."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from wearout.decision.base import mean_outlook
from wearout.decision.preposterior import Experiment
from wearout.inference.parallel import each
from wearout.inference.sampling import Settings, in_trouble, sample
from wearout.models.base import Model
from wearout.models.draws import Draws
from wearout.models.seam import Question


def refitted_outlooks(
    experiment: Experiment, refits: int, draws: int, executor: Executor | None
) -> tuple[np.ndarray, int]:
    """The mean outlook, (result, asset, outcome), from refits to the first `refits` results.

    Also how many of the refits were in trouble. They differ only in data, so they compile once.
    """
    believed, troubled = zip(*each(_refit, _jobs(experiment, refits, draws), executor), strict=True)
    return np.stack(believed), sum(troubled)


def _jobs(experiment: Experiment, refits: int, draws: int) -> Iterator[tuple]:
    imagined = list(experiment.trials())
    by_survey = [
        [results for trial, results in imagined if np.isin(trial.assets, assets).any()]
        for _, assets in experiment.campaign
    ]
    for r in range(refits):
        model = experiment.model
        for (survey, assets), own in zip(experiment.campaign, by_survey, strict=True):
            model = model.with_results(experiment.question, survey, assets, [x[r] for x in own])
        seed = int(np.random.default_rng([experiment.seed, r, 1]).integers(2**32))
        settings = Settings(seed, draws=-(-draws // 2), tune=300, chains=2, target_accept=0.9)
        yield model, settings, experiment.question


def _refit(model: Model, settings: Settings, question: Question) -> tuple[np.ndarray, bool]:
    posterior, statistics = sample(model, settings, progress=False)
    return mean_outlook(model, Draws.from_posterior(posterior), question), in_trouble(statistics)
