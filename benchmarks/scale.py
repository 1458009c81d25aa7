"""Time and peak memory at 1, 10 and 100 times a usual size, on simulated records.

    python benchmarks/scale.py [pipes defects graded] [--times 1 10 100]

Each size is read, fitted with the default settings, assessed, saved and loaded, in a process of its
own, after a small run that takes the imports and compiling out of the times.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from harness import apart, peak_megabytes, timed

import wearout as wo

USUAL = {"pipes": 10_000, "defects": 2_000, "graded": 500}


def study(kind: str, size: int) -> tuple[Any, Any]:
    """A function that reads the records into a model, and a decision."""
    if kind == "pipes":
        table = wo.simulated_lifetimes(size, seed=1)
        columns = {"age": "age", "cause": "cause", "covariates": "diameter + length"}
        decision = wo.RepairDecision(years=5, repair_cost=1, failure_cost=20)
        return lambda: wo.CompetingHazards(table, asset="pipe", **columns), decision
    if kind == "defects":
        table = wo.simulated_readings(size, seed=1)
        columns = {"asset": "weld", "time": "year", "thickness": "wall", "group": "circuit"}
        limit = wo.MinimumWall(3.0)
        decision = wo.RepairDecision(years=5, limit=limit, repair_cost=1, failure_cost=20)
        return lambda: wo.CorrosionRates(table, **columns), decision
    table = wo.simulated_ratings(size, seed=1)
    columns = {"asset": "pipe", "time": "year", "installed": "laid", "covariates": "diameter"}
    grades = dict.fromkeys(("surface", "body"), (1, 2, 3, 4, 5))
    decision = wo.RepairDecision(years=5, repair_cost=1, failure_cost=5)
    return lambda: wo.CompoundMarkov(table, grades=grades, **columns), decision


def run(kind: str, size: int) -> str:
    read, decision = study(kind, size)
    seconds = {}
    model, seconds["read"] = timed(read)
    fit, seconds["fit"] = timed(lambda: wo.fit(model, seed=1))
    _, seconds["assess"] = timed(lambda: wo.assess(fit, decision))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.nc")
        _, seconds["save"] = timed(lambda: fit.save(path))
        _, seconds["load"] = timed(lambda: wo.load(path))
    steps = ", ".join(f"{step} {taken:.1f}" for step, taken in seconds.items())
    total = f"{sum(seconds.values()):.1f} s ({steps}), {peak_megabytes() / 1000:.2f} GB"
    return f"{size:,} {kind}: {total}. {fit.check().verdict}"


def measure(kind: str, size: int) -> str:
    run(kind, USUAL[kind] // 2)
    return run(kind, size)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(USUAL))
    parser.add_argument("--times", nargs="+", type=int, default=[1, 10, 100])
    options = parser.parse_args()
    for kind in options.kinds:
        for times in options.times:
            print(apart(measure, kind, times * USUAL[kind]), flush=True)


if __name__ == "__main__":
    main()
