"""The result of a rank-1 fit."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Rank1Fit:
    """A rank-1 Hankel matrix c s_D(z) s_W(z)^T; with its rows reversed, a Toeplitz one.

    s_n(z) is (1, z, ..., z^(n - 1)) scaled to unit length, and s_n(inf) is (0, ..., 0, 1).
    In a real fit every attribute is real.

    Attributes:
        matrix: the fit, of the input's shape ``(D, W)``. It has values at masked entries too.
        c: the coefficient. Its modulus is the Frobenius norm of ``matrix``.
        z: the ratio of each anti-diagonal to the one before it. It may be 0 or infinite.
        error: the chosen norm of the input less ``matrix``, over the entries that count.
        series: the D + W - 1 distinct values of ``matrix``: ``series[k] = series[0] * z**k``.
    """

    matrix: NDArray[Any] = field(repr=False)
    c: complex
    z: complex
    error: float
    series: NDArray[Any] = field(repr=False)
