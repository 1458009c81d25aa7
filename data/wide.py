"""Turn a table with a column per campaign into one with a row per reading."""

from collections.abc import Mapping
from typing import Any

import pandas as pd


def stack_campaigns(
    table: pd.DataFrame, *, columns: Mapping[str, Any], time: str = "time", value: str = "value"
) -> pd.DataFrame:
    """The long form of `table`. `columns` maps each campaign's column to its date or year."""
    rest = table.drop(columns=list(columns))
    return pd.concat([rest.assign(**{time: t, value: table[c]}) for c, t in columns.items()])
