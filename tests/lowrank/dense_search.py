"""The least error of a rank-1 Hankel fit by brute force, with none of the package's code."""

import numpy as np
from scipy.optimize import minimize

WEISZFELD_STEPS = 12
POLISHED = 6


def dense_search(x, norm, real=False, mask=None):
    """A dense polar search of the disc for X and its flip, then a polish of its best minima."""
    mask = np.ones(x.shape, bool) if mask is None else mask
    k = np.add.outer(np.arange(x.shape[0]), np.arange(x.shape[1]))[mask]
    values, k = x[mask].astype(complex), k - k.min()
    size = k.max() + 1
    decays = np.sinh(np.linspace(np.arcsinh(size), 0, 300 if real else 24)) * 3 / size
    count = 2 if real else max(5 * size, 48)
    z = np.outer(np.append(1e-3, np.exp(-decays)), np.exp(2j * np.pi * np.arange(count) / count))
    starts = []
    for powers in (k, k.max() - k):
        fits = [_fit_circle(values, powers, circle, norm, real) for circle in z]
        amplitudes, errors = np.moveaxis(fits, 1, 0)
        errors = np.pad(errors.real, ((1, 1), (0, 0)), constant_values=np.inf)
        lowest = np.all(
            [
                errors <= np.roll(errors, shift, axis)
                for shift in (-1, 1)
                for axis in ((0,) if real else (0, 1))
            ],
            axis=0,
        )[1:-1]
        found = zip(errors[1:-1][lowest], amplitudes[lowest], z[lowest], strict=True)
        starts += [(*start, powers) for start in found]
    starts.sort(key=lambda start: start[0])
    return min(polish(values, k, a, z, norm, real) for _, a, z, k in starts[:POLISHED])


def polish(values, k, amplitude, z, norm, real=False):
    """The error at the local minimum beside ``amplitude * z**k``, by BFGS on smoothed moduli."""
    size, degrees = k.max() + 1, np.arange(k.max() + 1)

    def residuals(v):
        a, z = v[:2] + (0j if real else 1j * v[2:])
        return a, z / size, values - a * ((z / size) ** degrees)[k]

    def cost(v, blur):
        a, z, r = residuals(v)
        moduli = np.hypot(np.abs(r), blur)
        total, pull = (moduli.sum(), r / moduli) if norm == "l1" else (moduli @ moduli / 2, r)
        slopes = (z**degrees)[k], a / size * (degrees * z ** np.maximum(degrees - 1, 0))[k]
        gradient = -np.conj(slopes) @ pull
        return total, np.concatenate([gradient.real, gradient.imag])[: len(v)]

    v = np.array([amplitude.real, z.real * size, amplitude.imag, z.imag * size])[: 2 if real else 4]
    with np.errstate(all="ignore"):
        for blur in (1e-3, 1e-6, 1e-9) if norm == "l1" else (0,):
            v = minimize(cost, v, (blur,), "BFGS", True, tol=1e-7, options={"maxiter": 60}).x
    return np.linalg.norm(residuals(v)[2], int(norm[1]))


def _fit_circle(values, k, z, norm, real):
    """The amplitude at each z by reweighted least squares, and its error."""
    model = (z[:, None] ** np.arange(k.max() + 1))[:, k]
    products, squares = model.conj() * values, np.abs(model) ** 2
    weights = np.ones(model.shape)
    for _ in range(WEISZFELD_STEPS if norm == "l1" else 1):
        amplitudes = (weights * products).sum(axis=1) / np.vecdot(weights, squares)
        amplitudes = amplitudes.real if real else amplitudes
        moduli = np.abs(values - amplitudes[:, None] * model)
        weights = 1 / (moduli + 1e-12)
    return amplitudes, np.linalg.norm(moduli, int(norm[1]), axis=1)
