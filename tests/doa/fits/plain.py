"""Synthetic trials of any scene, and slow obvious fits that share no code with the package's."""

from itertools import combinations

import numpy as np
from scipy.optimize import least_squares, minimize

from evalframe import Schedule, estimate_directions
from tests.doa.scenes import normal


def sliding(elements):
    return Schedule.sliding(elements // 2, elements - elements // 2 + 1)


def switched(elements, reference=8):
    """Samples of element 0 a microsecond apart, and then one element every other microsecond."""
    element = np.r_[np.zeros(reference, int), np.arange(1, 37) % elements]
    return Schedule(element, np.r_[np.arange(reference), 9 + 2 * np.arange(36)])


def measured(scene, angles, elevations=0, *, trials=4, snr_db=np.inf, impulses=0, **signal):
    """Sources of unit power, unless ``power_db`` says otherwise. They may be ``coherent``."""
    rng, time = np.random.default_rng(0), scene.schedule.time.ravel()
    steering = scene.array.steering(angles, elevations)[..., scene.schedule.element.ravel()]
    sources = steering.shape[-2]
    phases = rng.random((trials, sources, 1)) + np.outer(signal.get("frequency", 0), time)
    signals = np.exp(2j * np.pi * phases) * 10 ** (np.c_[signal.get("power_db", 0)] / 20)
    if scene.signal == "free":
        instant = np.unique(time, return_inverse=True)[1]
        rows = 1 if signal.get("coherent") else sources
        signals = signals * normal(rng, trials, rows, instant.max() + 1)[..., instant]
    variance = np.where(rng.random((trials, len(time))) < impulses, 200, 1) / (1 + 199 * impulses)
    noise = normal(rng, trials, len(time)) * np.sqrt(variance) * 10 ** (-snr_db / 20)
    return ((steering * signals).sum(axis=1) + noise).reshape(trials, *scene.schedule.shape)


def fitted(x, scene, method="ml", mask=None):
    field = scene.sector, scene.elevations
    shown = scene.sources, scene.array, scene.schedule, scene.signal
    return estimate_directions(x, *shown, method, *field, mask)


def waves(scene, angles, elevations=0, frequencies=0):
    """A column for each wave, and a row for each entry."""
    steering = scene.array.steering(angles, elevations)[..., scene.schedule.element.ravel()]
    return (steering * np.exp(2j * np.pi * np.outer(frequencies, scene.schedule.time))).mT


def residual(x, scene, *where, mask=True):
    """What least squares leaves of one measurement's entries."""
    design, kept = waves(scene, *where), np.broadcast_to(mask, x.shape).ravel()
    if scene.signal == "free" and scene.schedule == "snapshots" and kept.all():
        design = design[:: x.shape[1]]
        return (x - design @ np.linalg.lstsq(design, x)[0]).ravel()
    group = scene.schedule.time.ravel() * (scene.signal == "free")
    parts = [(design[rows], x.ravel()[rows]) for rows in kept & (np.c_[np.unique(group)] == group)]
    return np.concatenate([y - a @ np.linalg.lstsq(a, y)[0] for a, y in parts])


def l2_cost(x, scene, *where, mask=True):
    return np.sum(np.abs(residual(x, scene, *where, mask=mask)) ** 2)


def l2_descent(x, scene, angles):
    """The cost at the minimum that SciPy reaches from these azimuths, with no guard."""
    bounds = (-np.inf, np.inf) if scene.full_circle else scene.sector
    found = least_squares(lambda at: residual(x, scene, at).view(float), angles, bounds=bounds)
    return 2 * found.cost


def l2_exhaustive(x, scene, step_deg):
    """The least cost of every pair of azimuths on a grid, for a constant signal or snapshots."""
    grid = np.arange(scene.sector[0] + step_deg / 2, scene.sector[1], step_deg)
    free = scene.signal == "free"
    design, y = (
        (scene.array.steering(grid).T, x) if free else (waves(scene, grid), x.reshape(-1, 1))
    )
    gram, beams = design.conj().T @ design, design.conj().T @ y
    i, j = np.triu_indices(len(grid), 1)
    cross, size = beams @ beams.conj().T, len(design)
    gains = size * (cross[i, i] + cross[j, j]).real - 2 * (gram[i, j] * cross[j, i]).real
    return np.sum(np.abs(x) ** 2) - np.max(gains / (size**2 - np.abs(gram[i, j]) ** 2))


def l1_fits(x, designs, rounds):
    """For each of some designs, the L1 cost and the amplitudes after so many reweightings."""
    weights, y = np.ones(designs.shape[:-1])[..., None], x.reshape(-1, 1)
    for _ in range(rounds):
        weighted = (designs * weights).conj().mT
        amplitudes = np.linalg.solve(weighted @ designs, weighted @ y)
        sizes = np.abs(y - designs @ amplitudes)
        weights = 1 / np.maximum(sizes, 1e-9)
    return sizes.sum(axis=(-2, -1)), amplitudes[..., 0]


def l1_cost(x, scene, angles, rounds=60):
    return l1_fits(x, waves(scene, angles), rounds)[0]


def l1_descent(x, scene, angles):
    """As `l2_descent`, over azimuths and amplitudes together, on a line along x."""
    count, along = len(angles), scene.array.positions[scene.schedule.element.ravel(), :1]

    def cost_and_gradient(at):
        design, amplitudes = waves(scene, at[:count]), at[count:].copy().view(complex)
        left = x.ravel() - design @ amplitudes
        slopes = 2j * np.pi * along * np.radians(np.cos(np.radians(at[:count])))
        signs = (left / np.abs(left)).conj()
        by_angle = (signs @ (slopes * design * amplitudes)).real
        return np.abs(left).sum(), -np.r_[by_angle, (signs @ design).conj().view(float)]

    start = np.r_[angles, l1_fits(x, waves(scene, angles), 5)[1].view(float)]
    return minimize(cost_and_gradient, start, jac=True, options={"gtol": 1e-3}).fun


def l1_exhaustive(x, scene, step_deg):
    pairs = list(combinations(np.arange(step_deg / 2 - 90, 90, step_deg), 2))
    return l1_cost(x, scene, pairs, rounds=15).min()
