"""One inspection of assets that stay correlated given a draw: each reading tells of them all."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wearout.models.corrosion.failure import outcomes, p_beyond
from wearout.models.corrosion.kernels import LOG_TWO_PI
from wearout.models.corrosion.system_beliefs import Campaign, whitening
from wearout.models.corrosion.trials import NormalLoss
from wearout.models.seam import CriticalSize, Question


@dataclass(frozen=True)
class JointTrial:
    """The part of `campaign` that reads the assets `inspected`, with errors of sd `noise`.

    `loss` is the belief beforehand about every asset. A result is (inspected,) losses, as read.
    """

    campaign: Campaign
    inspected: np.ndarray
    noise: np.ndarray
    loss: NormalLoss
    limit: CriticalSize
    question: Question

    @property
    def assets(self) -> np.ndarray:
        return np.arange(self.loss.mean.shape[1])

    @cached_property
    def _whiten(self) -> np.ndarray:
        covariance = self.campaign.covariance[:, self.inspected[:, None], self.inspected]
        return whitening(covariance + np.diag(self.noise**2))

    @cached_property
    def _effect(self) -> tuple[np.ndarray, np.ndarray]:
        """How each score moves each mean, and the variance that is left."""
        loading = self._whiten @ self.campaign.bearing[:, self.inspected]
        resolved = np.einsum("sik,sik->sk", loading, loading).reshape(self.loss.variance.shape)
        return loading, np.maximum(self.loss.variance - resolved, 0.0)

    def _scores(self, results: np.ndarray) -> np.ndarray:
        """Independent standard normals, if the draw is right: (draw, result, inspected)."""
        return (results - self.campaign.mean[:, None, self.inspected]) @ self._whiten.mT

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        # Every asset is simulated, so that one's result does not depend on who else is read.
        true, error = rng.standard_normal((2, *self.campaign.mean.shape))
        true = self.campaign.mean + (self.campaign.root @ true[..., None])[..., 0]
        return true[:, self.inspected] + self.noise * error[:, self.inspected]

    def log_density(self, results: np.ndarray) -> np.ndarray:
        scores = self._scores(results)
        scale = np.log(np.diagonal(self._whiten, axis1=1, axis2=2)).sum(axis=1)
        return scale - (np.einsum("sri,sri->rs", scores, scores) + len(self.noise) * LOG_TWO_PI) / 2

    def outlook(self, results: np.ndarray) -> np.ndarray:
        loading, variance = self._effect
        mean = (self._scores(results) @ loading).reshape(len(loading), -1, *variance.shape[1:])
        mean += self.loss.mean[:, None]
        beyond = p_beyond(mean, variance[:, None], self.limit)
        return outcomes(beyond.swapaxes(0, 1), self.question)
