"""Simulated trials as plain arrays."""

import numpy as np

from evalframe.trials._simulation import Simulation


def draw(block):
    batches = list(block.batches())
    matrices = np.concatenate([batch.matrices[:, 0] for batch in batches])
    return matrices, np.concatenate([batch.true_deg for batch in batches])


def simulate(elements, snr_db, trials, **settings):
    """``(trials, D, W)`` matrices and their true angles."""
    cell = Simulation((elements,), (snr_db,), **settings).cell(elements, snr_db)
    return draw(cell.block(0, trials))
