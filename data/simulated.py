"""Simulated records of each kind, with a known truth, for examples, tests and benchmarks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

#: Shin's table 3.2, for bursts of the body and of connections: diameter in m, and length in km.
BURSTS: dict[str, list] = {
    "intercept": [-10.094, -9.594],
    "coefficient": [[-1.884, 3.106], [-0.994, 2.657]],
    "shape": [2.338, 2.256],
}

GRADES = {"surface": [1, 2, 3, 4, 5], "body": [1, 2, 3, 4, 5]}
#: Log hazards at a scaled diameter of 0, and their slopes, as [rating][grade].
CONSTANT = np.array([[-2.472, -2.450, -1.896, -2.220], [-3.810, -3.224, -2.745, -2.936]])
SLOPE = np.array([[-1.143, -1.692, -1.244, 0.0], [0.0, -1.187, -1.180, 0.0]])
#: Each rating's multipliers for the other's grades 2 to 5. Shin stops at 4, so 5 repeats it.
MULTIPLIER = np.array([[1.058, 1.246, 1.978, 1.978], [1.008, 1.068, 1.194, 1.194]])

_DIAMETERS = np.array([100, 150, 200, 250, 300, 400, 500, 600, 800, 1200]) / 1200


def simulated_readings(assets: int = 200, /, *, seed: int) -> pd.DataFrame:
    """Three simulated readings of each wall, at irregular dates: `weld`, `circuit`, `year`, `wall`.

    Rates are 0.25 mm/year, with sds of 0.05 among ten circuits and 0.1 within each. Walls start at
    8 to 14 mm in 2010, and are read with an error of 0.4 mm.
    """
    rng = np.random.default_rng(seed)
    weld = np.repeat(np.arange(assets), 3)
    age = np.tile([0.0, 4, 8], assets) + rng.uniform(0, 2, 3 * assets)
    rate = rng.normal(rng.normal(0.25, 0.05, 10)[np.arange(assets) % 10], 0.1)
    wall = rng.normal(rng.uniform(8, 14, assets)[weld] - rate[weld] * age, 0.4)
    return pd.DataFrame({"weld": weld, "circuit": weld % 10, "year": 2010 + age, "wall": wall})


def simulated_lifetimes(pipes: int = 26_577, /, *, seed: int) -> pd.DataFrame:
    """Simulated water mains as of 2010, with Shin's table 3.2 for the truth.

    The columns are `pipe`, `laid`, `diameter` (m), `length` (km), `age`, and the `cause` of a
    burst at that age: "body", "connection", or blank for a pipe in service.
    """
    rng = np.random.default_rng(seed)
    age = np.minimum(rng.gamma(2.2, 6, pipes), 53)
    sizes, shares = [0.08, 0.1, 0.15, 0.2, 0.3, 0.6, 0.9], [0.2, 0.3, 0.2, 0.12, 0.1, 0.05, 0.03]
    terms = {
        "diameter": rng.choice(sizes, pipes, p=shares),
        "length": rng.exponential(0.032, pipes),
    }
    table = pd.DataFrame({"pipe": range(pipes), "laid": 2010 - age, **terms})
    log_rate = table[list(terms)].to_numpy() @ np.transpose(BURSTS["coefficient"])
    rate = np.exp(log_rate + BURSTS["intercept"])
    lives = (rng.exponential(size=(pipes, 2)) / rate) ** (1 / np.array(BURSTS["shape"]))
    first = pd.Series(np.array(["body", "connection"])[lives.argmin(axis=1)], dtype="str")
    life = lives.min(axis=1)
    return table.assign(age=np.minimum(age, life), cause=first.where(life < age))


def simulated_ratings(
    pipes: int = 1896,
    /,
    *,
    seed: int,
    multiplier: Sequence[Sequence[float]] | np.ndarray | float = MULTIPLIER,
    diameters: Sequence[float] | np.ndarray | None = None,
) -> pd.DataFrame:
    """Simulated visits, with Shin's tables 5.4 to 5.6 for the truth.

    The columns are `pipe`, `laid`, `diameter`, `year`, and the grades, 1 to 5, of `surface` and
    `body`. A `multiplier` of 1 leaves those uncoupled.
    Pipes were laid from 1963 to 2013 and are rated in 2004, 2009 or 2014, with Shin's numbers of
    each rating for each 1,896 pipes. `diameter` is scaled, and drawn from ten sizes unless given.
    """
    rng = np.random.default_rng(seed)
    laid = rng.integers(1963, 2014, pipes)
    diameter = rng.choice(_DIAMETERS, pipes) if diameters is None else np.asarray(diameters)
    base = np.exp(CONSTANT + SLOPE * diameter[:, None, None])
    base = np.pad(base, ((0, 0), (0, 0), (0, 1)))
    factor = np.insert(np.broadcast_to(multiplier, (2, 4)), 0, 1.0, axis=1)

    each, rank, clock = np.arange(pipes), np.zeros((2, pipes), dtype=int), laid.astype(float)
    years = np.array([2004, 2009, 2014])
    grade = np.ones((2, pipes, len(years)))
    for _ in range(8):
        hazard = np.array([base[each, r, rank[r]] * factor[r, rank[1 - r]] for r in (0, 1)])
        with np.errstate(divide="ignore"):
            waits = rng.exponential(size=(2, pipes)) / hazard
        moved, clock = waits.argmin(axis=0), clock + waits.min(axis=0)
        rank[moved, each] += 1
        grade[moved, each] += clock[:, None] <= years

    # Every pipe has its surface rated once; the other ratings fall where they may.
    possible = years > laid[:, None]
    order = np.where(possible, rng.random(grade.shape), np.inf)
    order[0, each, order[0].argmin(axis=1)] = -1
    for r, count in enumerate((2545, 1203)):
        grade[r].flat[np.argsort(order[r], axis=None)[round(count * pipes / 1896) :]] = np.nan
    pipe, visit = np.nonzero(possible & np.isfinite(grade).any(axis=0))
    described = {"pipe": pipe + 1, "laid": laid[pipe], "diameter": diameter[pipe]}
    rated = dict(zip(GRADES, grade[:, pipe, visit], strict=True))
    return pd.DataFrame({**described, "year": years[visit], **rated})
