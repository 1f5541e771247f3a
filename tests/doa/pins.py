"""Pinned estimates of each built-in estimator, on synthetic data, for each revision.

`python -m tests.doa.pins NAME ...` adds the cases that a revision has no pins for yet. It never
changes a pinned number: an estimator whose numbers move needs a new revision.
"""

import json
import sys
from pathlib import Path

import numpy as np

import evalframe.doa

FOLDER = Path(__file__).with_name("pinned")
TRIALS = 12


def sliding(rows, columns, impulses):
    rng = np.random.default_rng([rows, columns])
    sines = np.sin(np.radians(rng.uniform(-60, 60, (TRIALS, 1, 1))))
    noise = rng.standard_normal((TRIALS, rows, 2 * columns)).view(complex)
    noise *= np.where(rng.random(noise.shape) < impulses, 6, 0.5)
    return np.exp(-1j * np.pi * sines * np.add.outer(np.arange(rows), np.arange(columns))) + noise


def cases(estimator):
    yield "white 2 x 3", sliding(2, 3, 0), {}
    yield "impulsive 4 x 5", sliding(4, 5, 0.2), {}
    yield "impulsive 8 x 9", sliding(8, 9, 0.1), {"spacing": 0.45, "sector": (-50, 70)}


def pins_file(name):
    return FOLDER / f"{name}-{getattr(evalframe.doa, name).revision}.json"


def estimates(name):
    estimator = getattr(evalframe.doa, name)
    return {
        case: np.round(estimator(x, **arguments), 9).ravel().tolist()
        for case, x, arguments in cases(estimator)
    }


if __name__ == "__main__":
    for name in sys.argv[1:]:
        file = pins_file(name)
        pins = estimates(name) | (json.loads(file.read_text()) if file.exists() else {})
        lines = [f" {json.dumps(case)}: {json.dumps(values)}" for case, values in pins.items()]
        file.write_text("{\n" + ",\n".join(lines) + "\n}\n")
