"""Small invented records of each kind, under shared column names, and ways to save them."""

import csv
import datetime as dt
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import openpyxl
import pandas as pd
import pytest

import wearout as wo

IDS = ["007", "17", "Süd-3"]
ZONES = ["Höhe", "Tal", "Höhe"]
SIZES = [1250.5, 300.0, 2400.25]
LAID = [dt.date(1988, 3, 25), dt.date(1990, 1, 2), dt.date(1975, 11, 30)]
DATES = [dt.date(2001, 8, 14)] * 3 + [dt.date(2010, 2, 3)] * 3
ASSETS = {"Asset id": IDS, "Zone": ZONES, "Size": SIZES}
VISITS = {name: values * 2 for name, values in ASSETS.items()} | {"Date": DATES}


@dataclass(frozen=True)
class Kind:
    """Clean tables of Python values, the model that reads them, and its arguments."""

    tables: list[pd.DataFrame]
    maker: Callable
    arguments: dict

    def model(self, *tables, **options):
        shared = {"asset": "Asset id", "group": "Zone", "covariates": "log(Size)"}
        return self.maker(*tables or self.tables, **shared | self.arguments | options)

    @cached_property
    def clean(self):
        return self.model()

    def understood(self, *tables, **options):
        """The model's records, with the assets' traits where those are held apart."""
        held = self.model(*tables, **options).tables
        return held["records"].merge(held["assets"]) if "assets" in held else held["records"]


def table(columns):
    return pd.DataFrame(columns, dtype=object)


KINDS = {
    "walls": Kind(
        [table(VISITS | {"Wall": [12.7, 6.35, 25.4, 11.43, None, 22.86]})],
        wo.CorrosionRates,
        {"time": "Date", "thickness": "Wall"},
    ),
    "lifetimes": Kind(
        [table(ASSETS | {"Age": [12.5, 40.0, 3.25], "Cause": ["burst", None, "burst"]})],
        wo.CompetingHazards,
        {"age": "Age", "cause": "Cause"},
    ),
    "register": Kind(
        [
            table(ASSETS | {"Laid": LAID}),
            table({"Asset id": IDS * 2, "Date": DATES, "Cause": ["leak"] * 5 + [None]}),
        ],
        wo.CompetingHazards.from_register,
        {"installed": "Laid", "time": "Date", "cause": "Cause", "recurrent": True}
        | {"start": 2000, "end": 2020},
    ),
    "ratings": Kind(
        [table(VISITS | {"Laid": LAID * 2, "Grade": [8, 7, 8, 6, None, 8]})],
        wo.CompoundMarkov,
        {"time": "Date", "installed": "Laid", "grades": {"Grade": [8, 7, 6]}},
    ),
}


def save(path, frame, kind="csv", *, layout=list, encoding="utf-8", sheets=(), **dialect):
    """Write `frame`, after `layout` has changed its rows, the header first. `sheets` go before."""
    rows = layout([list(frame.columns), *frame.to_numpy(object, na_value=None).tolist()])
    if kind == "csv":
        text = io.StringIO()
        csv.writer(text, **dialect).writerows(rows)
        path.write_bytes(text.getvalue().encode(encoding))
    elif kind == "xlsx":
        book = openpyxl.Workbook(write_only=True)
        for name, content in [*sheets, ("Records", rows)]:
            sheet = book.create_sheet(name)
            for row in content:
                sheet.append(row)
        book.save(path)
    else:
        frame.to_parquet(path)
    return path


@pytest.fixture(scope="session")
def kinds():
    return KINDS


@pytest.fixture(scope="session")
def save_as():
    return save
