"""Any built-in estimator, by name."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base._spelling import unknown_name
from evalframe.doa._estimator import Estimator
from evalframe.doa._estimators import estimator_names

_METHODS = estimator_names()


def estimate_doa(
    X: ArrayLike,
    method: str = "hankel_l1",
    spacing: float = 0.5,
    sector: tuple[float, float] = (-90, 90),
    *,
    mask: ArrayLike | None = None,
    **parameters: Any,
) -> NDArray[np.float64]:
    """The direction of one source, in degrees from broadside, for each measurement matrix.

    Element m responds with ``exp(-2j * pi * spacing * m * sin(angle))``.

    Args:
        X: shape ``(..., D, W)``, RF chain by window; entry ``[i, j]`` is element ``i + j``.
        method: an estimator's name; ``dir(evalframe.doa)`` lists them.
        spacing: distance between elements, in wavelengths.
        sector: the least and the greatest angle to consider, both included.
        mask: true where an entry counts, broadcast to ``X``. Other entries may hold NaN.
        **parameters: the method's own.

    Returns:
        Angles of shape ``(...)``: a number for a single matrix. Where ``spacing`` and ``sector``
        admit aliases, it is the one nearest broadside, and the call warns.

    Raises:
        ValueError: for NaN, infinity, an all-zero matrix, a wrong shape or an unknown name.
    """
    if method not in _METHODS:
        raise ValueError(unknown_name("method", method, _METHODS))
    function: Estimator = getattr(import_module(f"evalframe.doa._estimators.{method}"), method)
    return function(X, spacing=spacing, sector=sector, mask=mask, **parameters)
