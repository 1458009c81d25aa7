"""Search a policy's settings for the least cost on one set of simulated futures."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain, product

import numpy as np

from wearout.data.errors import InputError
from wearout.decision.policies import FixedInterval, Policy

#: In each round, the share of a setting's first factor by which it moves, and how many moves away
#: the candidates lie. The first round is wide, since rare failures make the cost a rough surface.
ROUNDS = ((1.0, 2), (1.0, 1), (0.5, 1), (0.5, 1), (0.25, 1))
#: In mm. A margin of zero cannot be multiplied, so the search for one starts here.
LEAST_MARGIN = 0.05


def tune_policies(
    policies: Sequence[Policy], costs: Callable[[list[Policy]], Iterable[float]], step: float
) -> list[tuple[Policy, float]]:
    """The best settings found for each policy, and their cost. `costs` plays a list of policies."""
    known: dict[Policy, float] = {}
    best = list(policies)
    for share, reach in ROUNDS:
        around = [[policy, *_neighbours(policy, share, reach, step)] for policy in best]
        fresh = [one for one in dict.fromkeys(chain(*around)) if one not in known]
        known.update(zip(fresh, costs(fresh), strict=True))
        best = [min(candidates, key=known.__getitem__) for candidates in around]
    return [(policy, known[policy]) for policy in best]


def _neighbours(policy: Policy, share: float, reach: int, step: float) -> list[Policy]:
    found = []
    for moves in product(range(-reach, reach + 1), repeat=len(policy.tunable)):
        settings = {
            name: float(f"{(getattr(policy, name) or LEAST_MARGIN) * factor ** (share * move):.3g}")
            for (name, factor), move in zip(policy.tunable.items(), moves, strict=True)
            if move
        }
        if isinstance(policy, FixedInterval) and "years" in settings:
            settings["years"] = float(step * max(1, np.round(settings["years"] / step)))
        with suppress(InputError):  # such as a probability above 1
            found.append(dataclasses.replace(policy, **settings))
    return found
