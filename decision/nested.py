"""The reference method: refit the model to each imagined result."""

from __future__ import annotations

import numpy as np

from wearout.decision.base import mean_outlook
from wearout.decision.preposterior import Experiment
from wearout.inference.sampling import Settings, sample
from wearout.models.draws import Draws


def refitted_outlooks(experiment: Experiment, refits: int, draws: int) -> tuple[np.ndarray, int]:
    """The mean outlook, (result, asset, outcome), from refits to the first `refits` results.

    Also how many of the refits diverged often. They differ only in data, so they compile once.
    """
    imagined = list(experiment.trials())
    believed, troubled = [], 0
    for r in range(refits):
        model = experiment.model
        for survey, assets in experiment.campaign:
            own = [results[r] for trial, results in imagined if np.isin(trial.assets, assets).any()]
            model = model.with_results(experiment.question, survey, assets, own)
        seed = int(np.random.default_rng([experiment.seed, r, 1]).integers(2**32))
        settings = Settings(seed, draws=-(-draws // 2), tune=300, chains=2, target_accept=0.9)
        posterior, statistics = sample(model, settings, progress=False)
        troubled += bool(statistics) and statistics["diverging"].values.mean() > 0.02
        believed.append(mean_outlook(model, Draws.from_posterior(posterior), experiment.question))
    return np.stack(believed), troubled
