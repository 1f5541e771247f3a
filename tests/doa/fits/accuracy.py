"""The scenes of the accuracy table, for its benchmark and for small versions as tests."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import yaml

from evalframe.model._families import ArrayFamily
from evalframe.model._scene import Scene
from evalframe.simulation._simulation import Simulation
from evalframe.simulation._sources import Sources
from evalframe.trials import Gaussian, Impulsive
from tests.doa.fits.plain import fitted


class Trials(NamedTuple):
    scene: Scene
    x: np.ndarray
    true_deg: np.ndarray
    bound_deg: np.ndarray

    def errors(self, method):
        """With each trial's estimates in the order of least total error."""
        found = fitted(self.x, self.scene, method).angle_deg
        orders = list(permutations(range(self.scene.sources)))
        errors = (found[:, orders] - self.true_deg[:, None] + 180) % 360 - 180
        return errors[np.arange(len(found)), np.abs(errors).sum(axis=2).argmin(axis=1)]

    def over_bound(self, method):
        return float(np.sqrt(np.mean((self.errors(method) / self.bound_deg) ** 2)))

    def resolved(self, method):
        separation = np.diff(np.sort(self.true_deg)).min(axis=1, keepdims=True)
        return float((np.abs(self.errors(method)) < separation / 2).all(axis=1).mean())


def simulated(count, elements, snr_db, sources, impulses=0, snapshots=None, **settings):
    more = () if snapshots is None else (snapshots,)
    noise = Impulsive(impulses) if impulses else Gaussian()
    simulation = Simulation(
        (elements,), (snr_db,), emitters=sources, noise=noise, snapshots=more or None, **settings
    )
    cell = simulation.cell(elements, snr_db, *more)
    parts = [
        (batch.matrices[:, 0], batch.true_deg, batch.per_trial["crb_deg"])
        for batch in cell.block(0, count).batches()
    ]
    x, true_deg, bound_deg = map(np.concatenate, zip(*parts, strict=True))
    return Trials(cell.scene, x, true_deg.reshape(count, -1), bound_deg.reshape(count, -1))


def close_pair(count, snr_db, within_deg, impulses=0):
    sources = Sources(count=2, separation_deg=2)
    return simulated(count, 32, snr_db, sources, impulses, angles=(-within_deg, within_deg))


def sliding_line(count, powers_db, impulses=0):
    return simulated(count, 32, 0, Sources(count=len(powers_db), power_db=powers_db), impulses)


def snapshots(count, kind, impulses=0):
    """Two sources at 10 dB and 50 snapshots. The rectangle finds elevations too."""
    elements, settings = ARRAYS[kind]
    return simulated(count, elements, 10, Sources(count=2), impulses, 50, **settings)


def packets(count, kind):
    elements, settings = ARRAYS[kind]
    return simulated(
        count, elements, 10, Sources(), schedule="bluetooth", signal="tone", **settings
    )


_ALL_ROUND = {"sector": None, "angles": None}
_RANDOM = np.random.default_rng(0).uniform(-1, 1, (10, 2))
ARRAYS = {
    "line": (8, {}),
    "circle": (8, {"array": ArrayFamily("circular"), **_ALL_ROUND}),
    "rectangle": (16, {"array": ArrayFamily("rectangular", 4), "elevations": (-40, 40)}),
    "random positions": (10, {"array": ArrayFamily("positions", _RANDOM.tolist()), **_ALL_ROUND}),
}


def usrp_sums(folder):
    """Real captures, calibrated in phase and added in pairs at least 20 degrees apart."""
    described = yaml.safe_load((folder / "dataset.yaml").read_text())
    captures, angles = [], []
    for recording in described["recordings"]:
        samples = np.array([np.fromfile(folder / path, np.complex64) for path in recording["path"]])
        reference = samples[:, slice(*described["calibration"]["samples"])]
        phases = np.angle(np.linalg.svd(reference, full_matrices=False)[0][:, :1])
        source = samples[:, slice(*described["samples"])] * np.exp(-1j * phases)
        captures.append(source / np.sqrt(np.mean(np.abs(source) ** 2)))
        angles.append(recording["angle_deg"])
    i, j = np.nonzero(np.triu(np.abs(np.subtract.outer(angles, angles)) >= 20))
    captures, angles = np.array(captures), np.array(angles)
    sums = captures[i] + captures[j] * np.exp(2j * np.pi * 0.01 * np.arange(captures.shape[2]))
    return sums, np.sort(np.c_[angles[i], angles[j]]), described["spacing"]
