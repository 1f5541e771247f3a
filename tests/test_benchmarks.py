"""The benchmarks are too slow to run here, but a rename in the package must not break them."""

from importlib import import_module

import pytest

from benchmarks.__main__ import TOPICS


@pytest.mark.slow
@pytest.mark.filterwarnings("default")  # of the libraries that they compare with
@pytest.mark.parametrize("topic", TOPICS)
def test_a_topic_imports(topic):
    assert callable(import_module(f"benchmarks.{topic}").measure)
