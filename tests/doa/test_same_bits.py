"""Workers compile, or load, their kernels in any order, and must still agree to the last bit."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ESTIMATE = """
import hashlib, json, sys
from evalframe import doa
from evalframe._jit import compiled_only
from tests.doa.hankel_cases import noisy_matrices

batches = [noisy_matrices(60, (rows, rows + 1), 0, 0.1) for rows in (2, 4, 16, 32)]
with compiled_only():  # as in a worker
    found = {name: [getattr(doa, name)(x).tobytes() for x in batches] for name in sys.argv[1:]}
print(json.dumps({name: hashlib.sha256(b"".join(b)).hexdigest() for name, b in found.items()}))
"""
# Between them, these reach every kernel that the estimators of the paper's scene call.
NAMES = [
    "hankel_l1",
    "max_energy_median",
    "toeplitz_music",
    "root_music",
    "hankel_adaptive",
    "hankel_mixed",
]


def estimates(names, **environment):
    command, root = [sys.executable, "-c", ESTIMATE, *names], Path(__file__).parents[2]
    return json.loads(subprocess.check_output(command, cwd=root, env=os.environ | environment))


@pytest.mark.slow
def test_the_history_of_a_process_changes_no_estimate(tmp_path):
    """The usual cache holds what other tests, or this one, compiled in another order."""
    usual = estimates(NAMES)
    assert estimates(NAMES[::-1], NUMBA_CACHE_DIR=str(tmp_path)) == usual
    assert estimates(NAMES, NUMBA_CACHE_DIR=str(tmp_path)) == usual
