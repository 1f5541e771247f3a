"""Seeded matrices that are hard to fit, shared by the tests and the benchmark."""

import numpy as np


def noise(rng, shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def exponential(z, shape):
    """z^(i + j), scaled so that the largest entry has modulus 1."""
    k = np.add.outer(np.arange(shape[0]), np.arange(shape[1]))
    return z**k if abs(z) <= 1 else (1 / z) ** (k.max() - k)


def turn(rng, size=None):
    return np.exp(2j * np.pi * rng.random(size))


def _any_exponential(rng, shape):
    decay = rng.normal() * 10 ** rng.uniform(-0.5, 1) / sum(shape)
    return turn(rng) * exponential(np.exp(decay) * turn(rng), shape)


def _outliers(rng, shape):
    hit = rng.random(shape) < rng.uniform(0.05, 0.5)
    clean = _any_exponential(rng, shape) + rng.choice([0, 0.03, 0.3]) * noise(rng, shape)
    return np.where(hit, 10 ** rng.uniform(0, 2) * noise(rng, shape), clean)


def _rivals(rng, shape):
    first, second = _any_exponential(rng, shape), _any_exponential(rng, shape)
    order = rng.choice([1, 2])
    ratio = np.linalg.norm(first.ravel(), order) / np.linalg.norm(second.ravel(), order)
    return first + rng.uniform(0.97, 1.03) * ratio * second + 0.01 * noise(rng, shape)


def _patchwork(rng, shape):
    choices = [_any_exponential(rng, shape) for _ in range(3)]
    return np.choose(rng.integers(rng.integers(2, 4), size=shape), choices)


def _series(rng, shape):
    return noise(rng, sum(shape))[np.add.outer(np.arange(shape[0]), np.arange(shape[1]))]


KINDS = {
    "noise": noise,
    "real noise": lambda rng, shape: rng.normal(size=shape),
    "heavy tails": lambda rng, shape: rng.standard_cauchy(shape) * turn(rng, shape),
    "integers": lambda rng, shape: rng.integers(-2, 3, shape).astype(float),
    "noisy exponential": lambda rng, shape: (
        _any_exponential(rng, shape) + 10 ** rng.uniform(-3, 0.5) * noise(rng, shape)
    ),
    "outliers": _outliers,
    "two exponentials": _rivals,
    "real oscillation": lambda rng, shape: _outliers(rng, shape).real,
    "patchwork": _patchwork,
    "sparse": lambda rng, shape: _outliers(rng, shape) * (rng.random(shape) < 0.6),
    "noise series": _series,
}
