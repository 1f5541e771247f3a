"""The baselines in plain vectorised NumPy, with full decompositions: oracle and speed baseline."""

import numpy as np


def means(x):
    _, rows, columns = x.shape
    sums = np.zeros((len(x), rows + columns - 1), complex)
    for row in range(rows):
        sums[:, row : row + columns] += x[:, row]
    return sums / np.convolve(np.ones(rows), np.ones(columns))


def hankel_of_means(x):
    return means(x)[:, np.add.outer(np.arange(x.shape[1]), np.arange(x.shape[2]))]


def left_vector(x):
    return np.linalg.svd(x, full_matrices=False)[0][:, :, 0]


def forward_backward_vector(x):
    forward = x @ x.conj().mT
    return np.linalg.eigh(forward + forward[:, ::-1, ::-1].conj())[1][:, :, -1]


def toeplitz_vector(x):
    r = means(x)
    size = r.shape[1]
    lags = np.fft.ifft(np.abs(np.fft.fft(r, 2 * size)) ** 2) / size
    return np.linalg.eigh(lags[:, np.subtract.outer(np.arange(size), np.arange(size))])[1][:, :, -1]


def steering(angle_deg, size):
    return np.exp(-1j * np.pi * np.sin(np.radians(angle_deg))[..., None] * np.arange(size))


def grid_peak(u, step_deg=0.1):
    grid = np.linspace(-90, 90, round(180 / step_deg) + 1)
    return grid[np.abs(u @ steering(grid, u.shape[1]).conj().T).argmax(axis=1)]


def matrix_pencil(x):
    v = np.linalg.svd(x, full_matrices=False)[2][:, 0]
    z = np.vecdot(v[:, :-1], v[:, 1:]) / np.vecdot(v[:, :-1], v[:, :-1])
    return np.degrees(np.arcsin(-np.angle(z) / np.pi))


def hankel_music(x):
    return grid_peak(left_vector(x))


def fbss_music(x):
    return grid_peak(forward_backward_vector(x))


def toeplitz_music(x):
    return grid_peak(toeplitz_vector(x))
