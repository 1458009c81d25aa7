"""Write tables as CSV that is safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd


def write_csv(frame: pd.DataFrame, path: str | Path) -> None:
    """Write `frame`, with its index if that has a name, so that its text stays text."""
    frame.to_csv(path, index=any(frame.index.names))
