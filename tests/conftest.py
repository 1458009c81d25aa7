from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

FIELD_DATA = Path(__file__).parents[2] / "shared" / "field-data"


@pytest.fixture(scope="session")
def field_data():
    """The folder of other people's records, which the project may not redistribute."""
    if not FIELD_DATA.is_dir():
        pytest.skip("../shared/field-data is absent")
    return FIELD_DATA
