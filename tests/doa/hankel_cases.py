"""Matrices, and slow obvious costs, for the tests and the benchmark of the Hankel estimators."""

import numpy as np


def element_index(shape):
    return np.add.outer(np.arange(shape[0]), np.arange(shape[1]))


def clean_matrices(angles_deg, shape, spacing=0.5):
    phases = -2 * np.pi * spacing * np.sin(np.radians(angles_deg))
    return np.exp(1j * np.multiply.outer(phases, element_index(shape)))


def noisy_matrices(count, shape, snr_db, impulses=0.0, seed=0):
    """One source within 60 degrees of broadside, in noise of unit variance."""
    random = np.random.default_rng(seed)
    noise = random.standard_normal((count, *shape, 2)).view(complex)[..., 0] / np.sqrt(2)
    variance = np.where(random.random(noise.shape) < impulses, 200, 1) / (1 + 199 * impulses)
    amplitude = 10 ** (snr_db / 20) * np.exp(2j * np.pi * random.random((count, 1, 1)))
    signal = amplitude * clean_matrices(random.uniform(-60, 60, count), shape)
    return signal + noise * np.sqrt(variance)


def plain_l2_errors(x, angles_deg, mask=True):
    """For one matrix, the least L2 error at each angle."""
    counts = np.broadcast_to(mask, x.shape)
    points = (x * clean_matrices(angles_deg, x.shape).conj())[:, counts]
    return np.linalg.norm(points - points.mean(axis=1, keepdims=True), axis=1)


def plain_l1_errors(x, angles_deg, mask=True, iterations=300):
    """For one matrix, the L1 error at each angle of Weiszfeld's iteration or of the best point."""
    counts = np.broadcast_to(mask, x.shape)
    points = (x * clean_matrices(angles_deg, x.shape).conj())[:, counts]
    centre = points.mean(axis=1, keepdims=True)
    for _ in range(iterations):
        weights = 1 / np.maximum(abs(points - centre), 1e-14)
        centre = (weights * points).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    centres = np.concatenate([centre, points], axis=1)
    return abs(points[:, None] - centres[..., None]).sum(axis=2).min(axis=1)


# Each makes matrices of noise, two clean sources, and a flag on some entries.
AWKWARD = {
    "pure noise": lambda noise, a, b, some: noise,
    "real": lambda noise, a, b, some: noise.real + 0j,
    "small integers": lambda noise, a, b, some: np.round(0.6 * noise),
    "mostly zero": lambda noise, a, b, some: noise * some,
    "exact with outliers": lambda noise, a, b, some: a + 5 * noise * some,
    "nearly exact": lambda noise, a, b, some: a + noise * 1e-7 * 100 ** noise.real[:, :1, :1],
    "two sources": lambda noise, a, b, some: a + b * np.exp(1j * noise.real[:, :1, :1]),
    "two exact halves": lambda noise, a, b, some: np.where(some, a, b),
    "wide range": lambda noise, a, b, some: noise * 100 ** np.flip(noise.real),
    "unit modulus": lambda noise, a, b, some: noise / abs(noise),
}


def awkward_matrices(kind, count, shape, seed=0):
    """Matrices with ties, exact fits and corners, which a source in noise never gives."""
    random = np.random.default_rng(seed)
    noise = random.standard_normal((count, *shape, 2)).view(complex)[..., 0]
    a, b = (clean_matrices(random.uniform(-90, 90, count), shape) for _ in range(2))
    some = random.random(noise.shape) < random.uniform(0.1, 0.7, (count, 1, 1))
    x = AWKWARD[kind](noise, a, b, some)
    return x[x.any(axis=(1, 2))]
