"""Group effects that sample well with much data or with little."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt

from wearout.models.priors import RAW, latent


def pooled(
    name: str,
    parent: pt.TensorLike,
    sd: pt.TensorLike,
    *,
    information: pt.TensorLike,
    guess: pt.TensorLike,
    dims: str | tuple[str, ...],
) -> pt.TensorVariable:
    """Group values that are Normal(`parent`, `sd`), in coordinates that suit each group's data.

    The centred form has a funnel when groups are small, and the non-centred form when they are
    large. Here the sampler moves a value's distance from its rough conditional posterior, in which
    the group's data count as one reading `guess` with precision `information`. The prior is exactly
    the same whatever those two are; poor values cost only speed.
    """
    gain = information * sd**2
    narrowing = pt.sqrt(1 + gain)
    pull = information * sd * (guess - parent) / narrowing
    raw = latent(pm.Normal(name + RAW, mu=-pull, sigma=narrowing, dims=dims))
    return parent + sd * (raw + pull) / narrowing
