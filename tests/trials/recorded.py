"""Recordings of a known plane wave, and the matrices that a descriptor cuts from them."""

import numpy as np
import yaml

from evalframe.recordings._dataset import Settings, open_dataset


def steering(angle_deg, elements, spacing=0.5):
    return np.exp(-2j * np.pi * spacing * np.arange(elements) * np.sin(np.radians(angle_deg)))


def phasors(shape, seed=0):
    return np.exp(2j * np.pi * np.random.default_rng(seed).random(shape))


def wave(angle_deg=20, elements=6, count=40, spacing=0.5):
    """``(element, sample)``, with a new phase in every snapshot."""
    return np.outer(steering(angle_deg, elements, spacing), phasors(count))


def describe(folder, x=None, **keys):
    """Writes a descriptor of one recording, named a, and ``x`` as its file."""
    if x is not None:
        np.save(folder / "x.npy", x)
    path = folder / "dataset.yaml"
    entry = {"name": "a", "path": "x.npy", "angle_deg": 20} | keys
    path.write_text(yaml.safe_dump({"recordings": [entry]}))
    return path


def opened(path, **settings):
    return open_dataset(str(path), Settings(**settings))


def matrices(dataset, start=0, stop=30):
    """``(trial, line, D, W)`` of the first recording."""
    cell = dataset.cell(dataset.axes["recording"][0])
    return np.concatenate([batch.matrices for batch in cell.block(start, stop).batches()])


def assert_plane_waves(x, angle_deg, spacing=0.5, atol=1e-6):
    rows, columns = x.shape[-2:]
    model = steering(angle_deg, rows + columns - 1, spacing)[
        np.add.outer(range(rows), range(columns))
    ]
    np.testing.assert_allclose(x / x[..., :1, :1], np.broadcast_to(model, x.shape), atol=atol)
