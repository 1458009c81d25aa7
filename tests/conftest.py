from pathlib import Path

import pytest
from hypothesis import settings

import wearout as wo

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

FIELD_DATA = Path(__file__).parents[2] / "shared" / "field-data"


@pytest.fixture(scope="session")
def field_data():
    """The folder of other people's records, which the project may not redistribute."""
    if not FIELD_DATA.is_dir():
        pytest.skip("../shared/field-data is absent")
    return FIELD_DATA


@pytest.fixture(scope="session")
def offshore():
    """Makes a model of the offshore readings, or of another table with their columns."""

    def model(readings=None, **options):
        readings = wo.offshore_readings() if readings is None else readings
        columns = {"asset": "Component", "time": "Inspection Date", "thickness": "Observation"}
        return wo.CorrosionRates(readings, **columns, **{"dayfirst": True, **options})

    return model


@pytest.fixture(scope="session")
def offshore_fit(offshore):
    return wo.fit(offshore(), seed=1)


@pytest.fixture(scope="session")
def circuits_fit(offshore):
    return wo.fit(offshore(group="Corrosion Circuit"), seed=1)


@pytest.fixture(scope="session")
def thin_wall():
    return wo.RepairDecision(years=5, limit=wo.MinimumWall(3.0), repair_cost=1, failure_cost=20)
