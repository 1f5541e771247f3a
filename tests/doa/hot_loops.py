"""The kernels that hold the rivals' hot loops, with arguments of the types they are called with."""

import numpy as np

from evalframe.doa._fits._noise_mixture import Mixture, em_step
from evalframe.doa._fits._one_source import _weighted_step
from evalframe.doa._subspace import _eigenvectors, _phases, _products

_LINE, _TABLE = np.zeros(1), np.zeros((1, 1))
_LAW = Mixture(*[1.0] * 6)

HOT_LOOPS = {
    function.__name__: (function, arguments)
    for function, *arguments in [
        (_products.multiply, _LINE, 0, _LINE, _LINE, _LINE + 0j),
        (_products.multiply_adjoint, _LINE, 0, _LINE + 0j, _LINE, _LINE),
        (_eigenvectors._orthogonalize, _TABLE, 0),
        (_phases._evaluate, _LINE + 0j, _TABLE),
        (em_step, _TABLE, _LAW, _LAW, 0.0),
        (_weighted_step, _TABLE),
    ]
}
