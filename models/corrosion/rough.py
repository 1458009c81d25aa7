"""Rough answers by moments. They choose the sampler's coordinates, and never change a posterior."""

from __future__ import annotations

import numpy as np

from wearout.models.corrosion.histories import Histories, Lines


def rough_lines(histories: Histories) -> Lines:
    """Each life's line, with any unknown error set from the scatter of the readings."""
    unit = Lines.through(histories, histories.loss, np.ones(len(histories.life)))
    spare = np.maximum(histories.count - 2, 0).sum()
    noise = np.sqrt((unit.misfit.sum() + 0.5**2) / (spare + 1))
    return Lines.through(histories, histories.loss, np.nan_to_num(histories.sd, nan=noise) ** -2.0)


def rough_groups(
    fitted: np.ndarray, precision: np.ndarray, group: np.ndarray, lognormal: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each group's mean rate and log spread, and the precision of those: each (2, group).

    For lognormal rates the mean is in logs, and the spread is relative to it.
    """
    scale = np.ones(group.max() + 1)
    if lognormal:
        (mean, log_sd), information = rough_groups(fitted, precision, group, False)
        scale = np.maximum(mean, np.maximum(np.exp(log_sd) / 3, (1 + information[0]) ** -0.5 / 3))
        fitted, precision = fitted / scale[group], precision * scale[group] ** 2

    variance = 0.01
    for _ in range(20):
        weight = precision / (1 + precision * variance)
        mass = np.bincount(group, weight) + 1e-12
        mean = np.bincount(group, weight * fitted) / mass
        # The score and the information for the variance, allowing for the fitted means.
        spare = weight * (1 - weight / mass[group])
        score = (weight * (fitted - mean[group])) ** 2 - spare
        total = (spare**2).sum() + 1e-12
        variance = np.clip(variance + score.sum() / total, max(total**-0.5, 1e-8), 1e8)
        variance = min(variance, np.var(fitted) + 1e-4)

    on_spread = 2 * np.bincount(group, (spare * variance) ** 2)
    step = np.clip(variance * np.bincount(group, score) / (on_spread + 1e-12), -1, 1)
    centre = np.log(scale) + np.clip(mean - 1, -1, 1) if lognormal else mean
    return np.stack([centre, np.log(variance) / 2 + step]), np.stack([mass, on_spread])
