"""For context, R's point estimates on the same simulated records, if R has the packages.

On Debian they are r-cran-lme4, r-cran-survival and r-cran-msm. msm fits one rating only.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import pandas as pd

import wearout as wo

CALLS = {
    "lme4": "lmer(wall ~ I(year - 2015) + (I(year - 2015) || weld), d)",
    "survival": """for (k in c("body", "connection"))
        survreg(Surv(age, cause == k) ~ diameter + length, d, init = c(4, 0, 0, -1))""",
    "msm": """q <- matrix(0, 5, 5); q[cbind(1:4, 2:5)] <- 0.1
        msm(surface ~ year, pipe, d, q, covariates = ~diameter, control = list(fnscale = 5000))""",
}


def tables() -> dict[str, pd.DataFrame]:
    rated = wo.simulated_ratings(seed=1).dropna(subset="surface")
    new = rated.drop_duplicates("pipe").assign(year=rated["laid"], surface=1)
    return {
        "lme4": wo.simulated_readings(5000, seed=1),
        "survival": wo.simulated_lifetimes(seed=1),
        "msm": pd.concat([new, rated]).sort_values(["pipe", "year"]),
    }


def main(path: Path) -> None:
    for package, table in tables().items():
        table.to_csv(path, index=False)
        script = f"""library({package}); d <- read.csv("{path}")
            cat(system.time({{ {CALLS[package]} }})[["elapsed"]])"""
        done = subprocess.run(["Rscript", "-"], input=script, capture_output=True, text=True)
        print(f"{package}: {done.stderr.strip() if done.returncode else done.stdout + ' s'}")


if __name__ == "__main__":
    if shutil.which("Rscript") is None:
        print("R is not installed, so lme4, survival and msm are not timed.")
    else:
        with tempfile.TemporaryDirectory() as folder:
            main(Path(folder, "records.csv"))
