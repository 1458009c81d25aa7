"""The reference method: refit the model to each imagined result."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wearout.decision.base import mean_outlook
from wearout.decision.preposterior import Beliefs, Experiment
from wearout.inference.sampling import Settings, sample
from wearout.models.draws import Draws


def refitted_beliefs(experiment: Experiment, draws: int) -> tuple[Iterator[Beliefs], int]:
    """Beliefs from one refit of `draws` draws for each result, and how many refits diverged often.

    The refits differ only in their data, so the graph is compiled once.
    """
    results = [results for _, results in experiment.trials()]
    believed, troubled = [], 0
    for r in range(experiment.samples):
        model = experiment.model.with_results(
            experiment.question, experiment.survey, experiment.inspected, [x[r] for x in results]
        )
        seed = int(np.random.default_rng([experiment.seed, r, 1]).integers(2**32))
        settings = Settings(seed, draws=-(-draws // 2), tune=300, chains=2)
        posterior, statistics = sample(model, settings, progress=False)
        troubled += bool(statistics) and statistics["diverging"].values.mean() > 0.02
        believed.append(mean_outlook(model, Draws.from_posterior(posterior), experiment.question))
    stacked = np.stack(believed)
    beliefs = (
        Beliefs(one.assets, stacked[:, one.assets], one.true) for one in experiment.beliefs()
    )
    return beliefs, troubled
