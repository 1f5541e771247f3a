"""Synthetic recordings, written to a temporary folder and then read like any others."""

import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from evalframe.model import steering_vectors
from evalframe.simulation import complex_normal, stream

# The paper gives the array's size and the azimuth. The rest is this project's choice, and
# datasets/uav_synthetic.yaml must describe it.
ROWS, COLUMNS, SPACING = 5, 8, 0.5
AZIMUTH_DEG = -9.64
DEAD = ((0, 2), (2, 5), (3, 7))
SNR_DB = 20
REFERENCE_SNAPSHOTS, SOURCE_SNAPSHOTS = 1000, 5000
# Rounding to a converter's steps makes the file the same on every machine.
NOISE_STEPS = 100


def write_uav(folder: Path) -> None:
    """A reference at broadside, then the source, through receivers of unknown phase."""
    rng = stream(0, "synthetic uav")
    angles = np.repeat([0.0, AZIMUTH_DEG], [REFERENCE_SNAPSHOTS, SOURCE_SNAPSHOTS])
    signal = 10 ** (SNR_DB / 20) * np.exp(2j * np.pi * rng.random(len(angles)))
    receivers = np.exp(2j * np.pi * rng.random((ROWS, COLUMNS, 1)))
    receivers[tuple(zip(*DEAD, strict=True))] = 0
    clean = receivers * steering_vectors(angles, COLUMNS, SPACING).T * signal
    samples = NOISE_STEPS * (clean + complex_normal(rng, clean.shape))
    pairs = np.stack([samples.real, samples.imag], axis=-1)
    np.save(folder / "hover.npy", pairs.round().astype("<i2"))


GENERATORS = {"uav": write_uav}


class Generated:
    def __init__(self, generator: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="evalframe-synthetic-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        GENERATORS[generator](self.folder)
