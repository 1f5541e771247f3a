"""NIST's certified regressions, and spikes for the real spectroscopy signal."""

import numpy as np

import evalframe as ef


def nist_errors(path):
    """The largest relative error of the parameters, and that of their standard deviations."""
    rows = [line.split() for line in path.read_text().splitlines()[40:46]]
    certified = np.array([row[-2:] for row in rows], float).T
    y, t = ef.read_array(path).T
    fit = ef.fit_exponentials(y, 3, t)
    pairs = [[fit.amplitude, fit.decay], [fit.amplitude_stderr, fit.rate_stderr]]
    found = np.array(pairs)[..., np.argsort(fit.decay)].mT.reshape(2, 6)
    return np.abs(found / certified - 1).max(axis=1)


def with_spikes(y, seed):
    """50 of any phase, one to five times as high as the signal's peak."""
    rng, spoilt = np.random.default_rng(seed), y.copy()
    heights = np.abs(y).max() * rng.uniform(1, 5, 50)
    spoilt[rng.choice(len(y), 50, replace=False)] += heights * np.exp(2j * np.pi * rng.random(50))
    return spoilt


def share_left(series, y):
    return np.linalg.norm(series - y) / np.linalg.norm(y)
