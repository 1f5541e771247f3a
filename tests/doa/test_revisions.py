import json

import numpy as np
import pytest

import evalframe.doa
from tests.doa.pins import estimates, pins_file


@pytest.mark.slow
@pytest.mark.parametrize("name", dir(evalframe.doa))
def test_estimates_move_only_with_the_revision(name):
    assert pins_file(name).exists(), f"pin this revision: python -m tests.doa.pins {name}"
    pinned, found = json.loads(pins_file(name).read_text()), estimates(name)
    assert found.keys() == pinned.keys(), f"pin the new cases: python -m tests.doa.pins {name}"
    for case, values in pinned.items():
        message = (
            f"{name} moved on {case}; raise its revision, so that stored results are not mixed"
        )
        np.testing.assert_allclose(found[case], values, rtol=0, atol=1e-5, err_msg=message)
