import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings

from evalframe._jit import compiled_only
from tests import mirror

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


@pytest.fixture(scope="session", autouse=True)
def no_network(tmp_path_factory):
    """The address of a port on loopback that refuses connections. Every download goes there."""
    with socket.socket() as closed, pytest.MonkeyPatch.context() as patch:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        for key, value in mirror.environment(url, tmp_path_factory.mktemp("cache")).items():
            patch.setenv(key, value)
        yield url


@pytest.fixture
def public_datasets(outside_data, monkeypatch):
    """Lets a test fetch the public datasets, from a server on loopback."""
    with mirror.serving_public(outside_data) as server:
        monkeypatch.setenv("EVALFRAME_MIRROR", server.url)
        yield server


@pytest.fixture
def lab(tmp_path):
    from tests.engine.lab import Lab

    lab = Lab(tmp_path)
    yield lab
    lab.close()
