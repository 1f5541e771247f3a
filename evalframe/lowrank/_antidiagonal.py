"""Sums along anti-diagonals, which are all that a least-squares Hankel fit sees of a matrix."""

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe._jit import kernel


def antidiagonal_sums(x: Complexes) -> Complexes:
    """Entry k of the result sums ``x[..., i, j]`` over i + j = k."""
    *batch, rows, columns = x.shape
    matrices = np.require(x, np.complex128, ["C", "A", "W"]).reshape(-1, rows, columns)
    sums = np.zeros((len(matrices), rows + columns - 1), np.complex128)
    _add_rows(matrices.view(np.float64), sums.view(np.float64))
    return sums.reshape(*batch, rows + columns - 1)


def antidiagonal_lengths(rows: int, columns: int) -> Reals:
    """How many entries each anti-diagonal has."""
    return np.asarray(np.convolve(np.ones(rows), np.ones(columns)), np.float64)


@kernel(allocates=False)
def _add_rows(parts: Reals, sums: Reals) -> None:
    """Real and imaginary parts alternate, so each row lands two places after the last."""
    for matrix in range(parts.shape[0]):
        for i in range(parts.shape[1]):
            row, target = parts[matrix, i], sums[matrix, 2 * i :]
            for j in range(len(row)):
                target[j] += row[j]
