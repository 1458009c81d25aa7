"""`evsi` against nested refitting, and the time and memory that a plan takes."""

from statistics import median

from harness import peak_megabytes, timed

import wearout as wo

DECISION = wo.RepairDecision(years=5, limit=wo.MinimumWall(3.0), repair_cost=1, failure_cost=20)
TOOL = wo.Inspection(noise_sd=0.3, cost=0.05)


def main() -> None:
    columns = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
    fit = wo.fit(wo.CorrosionRates(wo.offshore_readings(), **columns), seed=1)
    wo.evsi(fit, DECISION, TOOL, seed=1, samples=2, method="nested")  # compiles
    runs = [timed(lambda: wo.evsi(fit, DECISION, TOOL, seed=1)) for _ in range(7)]
    quick, quick_time = runs[0][0], median(seconds for _, seconds in runs)
    nested, nested_time = timed(
        lambda: wo.evsi(fit, DECISION, TOOL, seed=1, samples=400, method="nested")
    )
    # The error of either falls as the square root of the work.
    ratio = nested_time * nested.mcse**2 / (quick_time * quick.mcse**2)
    for value, seconds in ((quick, quick_time), (nested, nested_time)):
        print(f"{value.method}: {value.value:.2f} ± {value.mcse:.2f} in {seconds:.2f} s")
    print(f"At equal mcse, reweighting is {ratio:.0f} times as fast")

    plan, seconds = timed(lambda: wo.plan(fit, DECISION, TOOL, setup_cost=0.5, seed=1))
    print(f"Plan for 64 welds, {seconds:.1f} s: {plan.verdict}")

    table = wo.simulated_readings(5000, seed=1)
    model = wo.CorrosionRates(table, asset="weld", time="year", thickness="wall", group="circuit")
    fit = wo.fit(model, seed=1)
    plan, seconds = timed(lambda: wo.plan(fit, DECISION, TOOL, setup_cost=0.5, seed=1))
    peak = peak_megabytes() / 1000
    print(f"Plan for 5,000 walls, {seconds:.0f} s, peak of the whole run {peak:.2f} GB: {plan!r}")


if __name__ == "__main__":
    main()
