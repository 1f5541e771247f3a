"""Workers compile, or load, their kernels in any order, and must still agree to the last bit."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from evalframe import doa

ESTIMATE = """
import hashlib, json, sys
from evalframe import estimate_doa
from tests.doa.hankel_cases import noisy_matrices

batches = [noisy_matrices(60, (rows, rows + 1), 0, 0.1) for rows in (2, 4, 16, 32)]
found = {name: [estimate_doa(x, name).tobytes() for x in batches] for name in sys.argv[1:]}
print(json.dumps({name: hashlib.sha256(b"".join(b)).hexdigest() for name, b in found.items()}))
"""


@pytest.mark.slow
def test_the_history_of_a_process_changes_no_estimate(tmp_path):
    def start(cache, names):
        return subprocess.Popen(
            [sys.executable, "-c", ESTIMATE, *names],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)},
            stdout=subprocess.PIPE,
        )

    names = [name for name in dir(doa) if not name.endswith("_grid")]
    compiling = [start("a", names), start("b", ["hankel_adaptive", *reversed(names)])]
    first, other_order = (json.loads(process.communicate()[0]) for process in compiling)
    cached = json.loads(start("a", reversed(names)).communicate()[0])
    assert first == other_order
    assert first == cached
