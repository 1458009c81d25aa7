"""The example data that comes with the package."""

from pathlib import Path

import pandas as pd

from wearout.data.read import read_table

OFFSHORE_PATH = Path(__file__).parent / "examples" / "offshore_platform.csv"


def offshore_readings() -> pd.DataFrame:
    """181 minimum-wall readings in mm of 64 welds in 4 circuits of an offshore platform.

    The columns are "Corrosion Circuit", "Component", "Inspection Date" (day first) and
    "Observation". The values were published by Randell (2012), Durham University, appendix A.
    """
    return read_table(OFFSHORE_PATH)
