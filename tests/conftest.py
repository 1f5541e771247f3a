import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside_data():
    """The folder of public recordings and format samples; datasets/README.md describes it."""
    folder = os.environ.get("EVALFRAME_TEST_DATA")
    if not folder:
        pytest.skip("EVALFRAME_TEST_DATA does not name the folder of outside recordings")
    return Path(folder).resolve()


@pytest.fixture
def lab(tmp_path):
    from tests.engine.lab import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()
