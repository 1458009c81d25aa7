"""What a second fit compiles, and `wearout refit` against a PyMC script, offshore."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import timed
from numba.core import event

import wearout as wo

COLUMNS = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}


def main(folder: Path) -> None:
    readings = wo.offshore_readings()
    late = pd.to_datetime(readings["Inspection Date"], dayfirst=True) > "2004"
    old, new, held, out = (folder / x for x in ("old.csv", "new.csv", "held.nc", "out.nc"))
    readings[~late].to_csv(old, index=False)
    readings[late].to_csv(new, index=False)
    model = wo.CorrosionRates(old, **COLUMNS, dayfirst=True)
    fit, first = timed(lambda: wo.fit(model, seed=1))
    with event.install_recorder("numba:compiler_lock") as compiler:
        _, second = timed(lambda: wo.fit(model, seed=2))
        _, update = timed(lambda: fit.update(new))
    print(
        f"First fit {first:.2f} s, second {second:.2f} s, update {update:.2f} s. The last two "
        f"entered the compiler {len(compiler.buffer) // 2} times."
    )

    fit.save(held)
    commands = {
        "wearout refit": [Path(sys.executable).with_name("wearout"), "refit", out, new],
        "PyMC script": [sys.executable, Path(__file__).with_name("baselines.py"), old, new, out],
    }
    seconds: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(4):
        for name, command in commands.items():
            shutil.copy(held, out)
            run = timed(lambda c=command: subprocess.run(c, check=True, capture_output=True))
            seconds[name].append(run[1])
    ours, theirs = (np.median(taken[1:]) for taken in seconds.values())  # the first fills the cache
    print(
        f"wearout refit {ours:.1f} s, PyMC script {theirs:.1f} s: {theirs / ours:.1f} times as fast"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
