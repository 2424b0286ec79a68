import os
from pathlib import Path

import pytest


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold the time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def data_folder():
    """The folder of public data sets. Tests that need it skip where it is absent."""
    folder = os.environ.get("RUNLESS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RUNLESS_DATA does not name the folder of public data sets")
    return Path(folder)
