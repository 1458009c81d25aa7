"""How the time and peak memory of reading grow with the number of rows.

    python benchmarks/reading.py [--formats csv parquet xlsx] [--rows 10000 100000 1000000]

Each size is read in a process of its own. A ratio compares a size with the one before it, so
about 10 is linear; fixed costs make the first ratio smaller. Needs Linux or macOS.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import apart, peak_megabytes

from wearout.data.columns import Columns


def write(path: Path, rows: int) -> None:
    """Five readings an asset. The CSV has semicolons, decimal commas and day-first dates."""
    rng = np.random.default_rng(1)
    days = pd.date_range("1995-01-01", "2024-12-31")
    day = rng.integers(len(days), size=rows)
    table = pd.DataFrame(
        {
            "Circuit": rng.choice(list("ABCD"), rows),
            "Weld": [f"W{i // 5:07}" for i in range(rows)],
            "Date": days[day],
            "Wall": rng.uniform(3, 20, rows).round(2),
        }
    )
    if path.suffix == ".csv":
        table["Date"] = days.strftime("%d/%m/%Y")[day]
        table.to_csv(path, index=False, sep=";", decimal=",")
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        table.to_parquet(path)


def read(path: Path) -> None:
    columns = Columns(path)
    columns.labels("Circuit")
    columns.labels("Weld")
    columns.years("Date")
    columns.lengths("Wall")
    columns.raise_faults()


def measure(path: Path, warm_up: Path) -> tuple[float, float]:
    """Processor seconds, and megabytes of peak memory beyond that of reading a small file."""
    read(warm_up)
    memory, start = peak_megabytes(), time.process_time()
    read(path)
    return time.process_time() - start, peak_megabytes() - memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--formats", nargs="+", choices=["csv", "parquet", "xlsx"], default=["csv", "parquet"]
    )
    parser.add_argument("--rows", nargs="+", type=int, default=[10**4, 10**5, 10**6])
    options = parser.parse_args()
    print(f"{'format':8}{'rows':>10}{'seconds':>9}{'ratio':>7}{'MB':>8}{'ratio':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in options.formats:
            path, warm_up = Path(folder, f"large.{suffix}"), Path(folder, f"small.{suffix}")
            apart(write, warm_up, 100)
            before = (0.0, 0.0)
            for rows in options.rows:
                apart(write, path, rows)
                seconds, memory = now = apart(measure, path, warm_up)
                ratios = [f"{a / b:.1f}" if b else "" for a, b in zip(now, before, strict=True)]
                print(
                    f"{suffix:8}{rows:10,}{seconds:9.2f}{ratios[0]:>7}{memory:8.0f}{ratios[1]:>7}"
                )
                before = now


if __name__ == "__main__":
    main()
