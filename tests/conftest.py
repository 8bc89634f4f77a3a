import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "lpnet",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("lpnet")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets (netlib, mps-forms, …), which are not part of the project."""
    folder = os.environ.get("LPNET_DATA")
    if not folder:
        pytest.skip("set LPNET_DATA to the folder of public data sets to run this test")
    if not Path(folder).is_dir():
        pytest.skip(f"LPNET_DATA names {folder}, which is not a folder")
    return Path(folder)
