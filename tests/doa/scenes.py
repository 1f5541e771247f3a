"""Synthetic measurements of any scene, written apart from the package's own simulation."""

import numpy as np

from evalframe import Array

RANDOM = Array(np.random.default_rng(5).uniform(-0.9, 0.9, (10, 3)))


def normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def snapshots(array, angles, elevations=0, *, trials=6, count=60, noise=0.0, coherent=False):
    rng = np.random.default_rng(0)
    signals = normal(rng, trials, len(angles), count)
    if coherent:
        signals = signals[:, :1] * np.exp(2j * np.pi * rng.random((trials, len(angles), 1)))
    clean = array.steering(angles, elevations).T @ signals
    return clean + noise * normal(rng, *clean.shape)


def windows(array, angles, rf_chains, *, trials=6, noise=0.0):
    rng = np.random.default_rng(0)
    sensors = np.exp(2j * np.pi * rng.random((trials, len(angles)))) @ array.steering(angles)
    clean = sensors[:, np.add.outer(np.arange(rf_chains), np.arange(len(array) - rf_chains + 1))]
    return clean + noise * normal(rng, *clean.shape)


def frames(array, schedule, angles, elevations=0, *, trials=6, noise=0.0, active=1.0):
    """Each source is heard in the share ``active`` of the cells."""
    rng, shape = np.random.default_rng(0), (trials, len(angles), *schedule.shape[1:])
    signals = normal(rng, *shape) * (rng.random(shape) < active)
    responses = [array.at(f).steering(angles, elevations) for f in schedule.frequencies]
    clean = np.einsum("bkm,nkbt->nmbt", responses, signals)
    return clean + noise * normal(rng, *clean.shape)
