"""Slow and obvious rivals of the rank-k fits, and the seeded synthetic cases they are tried on."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SMALL_KINDS = ("noise", "signal in noise", "outliers", "masked")


def noise(rng, shape, real=False):
    """Of unit variance."""
    parts = rng.standard_normal((2, *np.atleast_1d(shape)))
    return parts[0] if real else (parts[0] + 1j * parts[1]) / np.sqrt(2)


def diagonals(shape):
    return np.add.outer(np.arange(shape[0]), np.arange(shape[1]))


def small_case(seed, real):
    """A matrix from 3 x 3 to 7 x 7, and its mask."""
    rng = np.random.default_rng(seed)
    shape, kind = tuple(rng.integers(3, 8, 2)), SMALL_KINDS[seed % len(SMALL_KINDS)]
    x = noise(rng, shape, real)
    if kind != "noise":
        z = rng.uniform(0.6, 1.2, 3) * np.exp(2j * np.pi * rng.random(3))
        signal = (z ** diagonals(shape)[..., None]) @ noise(rng, 3)
        x = 0.4 * x + (signal.real if real else signal)
    if kind == "outliers":
        x = x + 8 * noise(rng, shape, real) * (rng.random(shape) < 0.15)
    mask = np.ones(shape, bool)
    if kind == "masked":
        mask.flat[rng.choice(x.size, x.size // 8, replace=False)] = False
    return x, mask


def size(residual, norm):
    return np.abs(residual).sum(axis=-1) if norm == "l1" else np.linalg.norm(residual, axis=-1)


def antidiagonal_means(x):
    k = diagonals(x.shape)
    return np.array([x[k == each].mean() for each in range(sum(x.shape) - 1)])


def cadzow(x, rank, rounds=3000):
    for _ in range(rounds):
        u, s, vh = np.linalg.svd(x, full_matrices=False)
        last, x = x, (u[:, :rank] * s[:rank]) @ vh[:rank]
        x = sliding_window_view(antidiagonal_means(x), x.shape[1])
        if np.linalg.norm(x - last) < 1e-11 * np.linalg.norm(x):
            break
    return x


def subspace_fit(x, rank):
    """ESPRIT's poles, with the amplitudes of least squares."""
    u = np.linalg.svd(x)[0][:, :rank]
    z = np.linalg.eigvals(np.linalg.lstsq(u[:-1], u[1:])[0])
    model = z ** diagonals(x.shape).reshape(-1, 1)
    return (model @ np.linalg.lstsq(model, x.ravel())[0]).reshape(x.shape)


def random_starts_error(x, mask, norm, real, starts=300):
    """The least error at rank 2 of Levenberg-Marquardt descents from random recurrences.

    A series is h[n] = a h[n - 1] + b h[n - 2] from h[0] and h[1], read forwards or backwards.
    """
    rng, length = np.random.default_rng(0), sum(x.shape) - 1
    k, entries = diagonals(x.shape)[mask], x[mask]
    index = np.where(np.arange(starts)[:, None] % 2, k, length - 1 - k)
    rows = np.arange(starts)[:, None]

    def model(p):
        h = np.zeros((length, starts, 5), p.dtype)  # the value, and its four derivatives
        h[0, :, 0], h[1, :, 0], h[0, :, 3], h[1, :, 4] = p[:, 2], p[:, 3], 1, 1
        for n in range(2, length):
            h[n] = p[:, :1] * h[n - 1] + p[:, 1:2] * h[n - 2]
            h[n, :, 1] += h[n - 1, :, 0]
            h[n, :, 2] += h[n - 2, :, 0]
        at_entries = h[index, rows]
        return entries - at_entries[..., 0], at_entries[..., 1:]

    p = noise(rng, (starts, 4), real) * [1, 0.7, 1e-3, 1e-3]
    (residual, jacobian), damping = model(p), np.ones(starts)
    with np.errstate(all="ignore"):
        for step in range(80 if norm == "l2" else 200):
            floor = max(0.9**step, 1e-9)
            weights = 1 / np.maximum(np.abs(residual), floor) if norm == "l1" else 1 + 0 * index
            adjoint = (jacobian.conj() * weights[..., None]).mT
            normal = adjoint @ jacobian
            normal += np.eye(4) * (damping[:, None, None] * (1 + np.abs(normal)))
            trial = p + np.linalg.solve(normal, adjoint @ residual[..., None])[..., 0]
            new_residual, new_jacobian = model(trial)
            better = size(new_residual, norm) < size(residual, norm)
            p[better], residual[better] = trial[better], new_residual[better]
            jacobian[better] = new_jacobian[better]
            damping = np.clip(np.where(better, damping / 5, damping * 4), 1e-12, 1e6)
    return size(residual, norm).min()


def rate_bound(t, rates, amplitudes, variance):
    """The Cramer-Rao bound on each complex rate's standard deviation, in complex white noise."""
    terms = np.exp(np.outer(t, rates))
    jacobian = np.hstack([t[:, None] * terms * amplitudes, terms])
    inverse = np.linalg.inv(jacobian.conj().T @ jacobian)
    return np.sqrt(variance * inverse.diagonal().real[: len(rates)])
