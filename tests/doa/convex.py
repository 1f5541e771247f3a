"""The convex fits as their papers state them, for cvxpy, and the same costs at our solutions.

Each function takes one trial's arguments. Columns Y are ``(M, C)``, and atoms A are ``(M, G)``.
"""

import cvxpy as cp
import numpy as np


def least_l1_cost(columns, atoms, penalty):
    rows = cp.Variable((atoms.shape[1], columns.shape[1]), complex=True)
    cost = cp.sum_squares(columns - atoms @ rows) / 2 + penalty * cp.sum(cp.norm(rows, 2, axis=1))
    return cp.Problem(cp.Minimize(cost)).solve()


def l1_cost(columns, atoms, penalty, powers, noise):
    model = (atoms * powers) @ atoms.conj().T + noise * np.eye(len(atoms))
    rows = powers[:, None] * (atoms.conj().T @ np.linalg.solve(model, columns))
    residual = np.linalg.norm(columns - atoms @ rows)
    return residual**2 / 2 + penalty * np.linalg.norm(rows, axis=1).sum()


def _spice_terms(covariance, atoms, snapshots):
    """Y and the weights of the powers and of the noise in tr(Y^H S^-1 Y) + tr(V S)."""
    few = snapshots < len(atoms)
    weighting = np.eye(len(atoms)) if few else np.linalg.inv(covariance)
    weights = np.einsum("mg,mn,ng->g", atoms.conj(), weighting, atoms).real
    values, vectors = np.linalg.eigh(covariance)
    columns = (vectors * values ** (1 if few else 0.5))[:, -snapshots:]
    return columns, weights, np.trace(weighting).real


def least_spice_cost(covariance, atoms, snapshots):
    """As a second-order cone programme, which cvxpy solves faster than the semidefinite one."""
    columns, weights, noise_weight = _spice_terms(covariance, atoms, snapshots)
    rows = cp.Variable((atoms.shape[1], columns.shape[1]), complex=True)
    cost = np.sqrt(weights) @ cp.norm(rows, 2, axis=1)
    cost += np.sqrt(noise_weight) * cp.norm(columns - atoms @ rows, "fro")
    return 2 * cp.Problem(cp.Minimize(cost)).solve()


def spice_cost(covariance, atoms, snapshots, powers, noise):
    columns, weights, noise_weight = _spice_terms(covariance, atoms, snapshots)
    model = (atoms * powers) @ atoms.conj().T + noise * np.eye(len(atoms))
    misfit = np.vdot(columns, np.linalg.solve(model, columns)).real
    return misfit + weights @ powers + noise_weight * noise


def least_atomic_cost(columns, places, penalty):
    size, width = max(places) + 1, columns.shape[1]
    block = cp.Variable((size + width, size + width), hermitian=True)
    toeplitz, denoised = block[:size, :size], block[:size, size:]
    norm = cp.real(toeplitz[0, 0] + cp.trace(block[size:, size:])) / 2
    cost = cp.sum_squares(columns - denoised[places]) / 2 + penalty * norm
    rules = [block >> 0, toeplitz[1:, 1:] == toeplitz[:-1, :-1]]
    return cp.Problem(cp.Minimize(cost), rules).solve()


def atomic_cost(columns, places, penalty, toeplitz):
    """At the point of the programme above whose Toeplitz block is this, times sqrt(M)."""
    toeplitz = toeplitz * np.sqrt(len(places))
    own = toeplitz[np.ix_(places, places)]
    dual = np.linalg.solve(own + penalty * np.eye(len(places)), columns)
    norm = (toeplitz[0, 0] + np.vdot(dual, own @ dual)).real / 2
    return np.linalg.norm(columns - own @ dual) ** 2 / 2 + penalty * norm
