import os
from pathlib import Path

import pytest
from hypothesis import settings

from evalframe._jit import compiled_only

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _compiled_kernels():
    """Otherwise the last bits of a test's results would depend on the tests before it."""
    with compiled_only():
        yield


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
