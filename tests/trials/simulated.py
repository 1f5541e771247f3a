"""Simulated trials as plain arrays."""

import numpy as np

from evalframe.simulation._simulation import Simulation


def silence(rng, shape):
    return np.zeros(shape)


def first_trials(elements, snr_db, trials, **settings):
    """At most a page of them, and their scene."""
    cell = Simulation((elements,), (snr_db,), **settings).cell(
        elements, snr_db, *settings.get("snapshots", ())
    )
    return next(cell.block(0, trials).batches()), cell.scene


def draw(block):
    batches = list(block.batches())
    matrices = np.concatenate([batch.matrices[:, 0] for batch in batches])
    return matrices, np.concatenate([batch.true_deg for batch in batches])


def simulate(elements, snr_db, trials, **settings):
    """``(trials, D, W)`` matrices and their true angles."""
    cell = Simulation((elements,), (snr_db,), **settings).cell(elements, snr_db)
    return draw(cell.block(0, trials))
