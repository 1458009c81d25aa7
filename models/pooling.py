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
    stated: bool = False,
) -> pt.TensorVariable:
    """Group values that are Normal(`parent`, `sd`), in coordinates that suit each group's data.

    The centred form has a funnel when groups are small, and the non-centred form when they are
    large. Here the sampler moves a value's distance from its rough conditional posterior, in which
    the group's data count as one reading `guess` with precision `information`. The prior is exactly
    the same whatever those two are; poor values cost only speed.

    A `stated` normal is a user's prior, and not a level of the model. It may be far wider than the
    posterior, so its chains start near the guess.
    """
    gain = information * sd**2
    narrowing = pt.sqrt(1 + gain)
    pull = information * sd * (guess - parent) / narrowing
    if stated:
        raw = pm.Normal(name + RAW, -pull, narrowing, dims=dims, initval=pt.zeros_like(guess))
        latent(raw, -(((raw + pull) / narrowing) ** 2) / 2)
    else:
        raw = latent(pm.Normal(name + RAW, -pull, narrowing, dims=dims))
    return parent + sd * (raw + pull) / narrowing
