"""Two estimators and a noise model of your own, each a plain function."""

import numpy as np

import evalframe as ef


def phase_step(x: np.ndarray, spacing: float, trim: float = 0.0) -> float:
    """The mean phase step between neighbouring elements, without the largest products."""
    products = (x[1:] * x[:-1].conj()).ravel()
    kept = products[np.abs(products) <= np.quantile(np.abs(products), 1 - trim)]
    sine = -np.angle(kept.sum()) / (2 * np.pi * spacing)
    return float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def grid_music(
    x: np.ndarray, sources: int, array: ef.Array, sector: tuple[float, float], step_deg: float = 0.1
) -> np.ndarray:
    """The grid's angles whose steering vectors lie nearest to the signal subspace."""
    noise_space = np.linalg.eigh(x @ x.conj().T)[1][:, :-sources]
    grid = np.arange(*sector, step_deg)
    distance = np.linalg.norm(array.steering(grid).conj() @ noise_space, axis=1)
    dips = np.flatnonzero((distance < np.roll(distance, 1)) & (distance <= np.roll(distance, -1)))
    return grid[dips[np.argsort(distance[dips])[:sources]]]  # too few dips fail the trial


def one_loud_chain(rng: np.random.Generator, shape: tuple[int, ...], ratio: float) -> np.ndarray:
    """White noise, ``ratio`` times as strong in the first RF chain, with a mean power of 1."""
    power = np.ones((shape[-2], 1))
    power[0] = ratio
    white = (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
    return white * np.sqrt(power / power.mean())
