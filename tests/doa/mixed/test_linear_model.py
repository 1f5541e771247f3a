"""The banded elimination against generalised least squares with the whole covariance matrix."""

import numpy as np
import pytest

from evalframe.doa._fits._mixed import (
    GAIN,
    X_IM,
    X_RE,
    empty_fit,
    empty_work,
    fill_equations,
    fill_residuals,
)
from evalframe.doa._fits._mixed_model import Hypothesis, empty_equations, predict_effects, solve
from evalframe.doa._fits._noise_mixture import MASK, WEIGHT

pytestmark = pytest.mark.slow


def random_problem(rows, windows):
    """Equations about the fit 1, with uneven weights and a mask; and the entries that count."""
    rng = np.random.default_rng([rows, windows])
    work, fit = empty_work(rows, windows), empty_fit(rows, windows)
    fit.elements[GAIN] = fit.windows[GAIN] = 1
    work[X_RE], work[X_IM] = rng.normal([[1], [0]], 0.3, (2, rows * windows))
    work[MASK] = np.arange(rows * windows) % 7 != 3
    work[WEIGHT] = work[MASK] * rng.uniform(1, 9, rows * windows)
    fill_residuals(work, fit, 0.0)
    fill_equations(work, fit, equations := empty_equations(rows, windows))
    j, i = np.divmod(kept := np.flatnonzero(work[MASK]), rows)
    return equations, i + j, j, 2 * work[WEIGHT, kept], work[X_IM, kept], work[X_RE, kept]


@pytest.mark.parametrize("shape", [(2, 3), (4, 5), (3, 11), (9, 2)])
@pytest.mark.parametrize("element", [0.0, 0.3])
@pytest.mark.parametrize(("window", "walk"), [(0.0, False), (0.2, False), (0.05, True)])
def test_it_is_generalised_least_squares(shape, element, window, walk):
    equations, m, j, precision, y, radial = random_problem(*shape)
    elements, steps = np.arange(sum(shape) - 1), np.arange(shape[1])
    prior = window * (np.minimum.outer(steps, steps) + 1 if walk else np.eye(shape[1]))
    covariance = np.diag(1 / precision) + element * (m[:, None] == m) + prior[np.ix_(j, j)]
    inverse = np.linalg.inv(covariance)
    design = np.stack([np.ones(len(m)), m - elements.mean()], axis=1)
    information = design.T @ inverse @ design
    fixed = np.linalg.solve(information, design.T @ inverse @ y)
    whitened = inverse @ (y - design @ fixed)
    means = np.bincount(m, precision * radial)[m] / np.bincount(m, precision)[m]
    squares = y @ whitened + precision @ (radial - means) ** 2
    freedom = 2 * len(m) - 2 - len(set(m))
    determinant = np.linalg.det(covariance * precision) * np.linalg.det(information)

    hypothesis = Hypothesis(element, window, walk, 0.0)
    found = solve(equations, hypothesis)
    assert (found.intercept, found.slope) == pytest.approx(fixed)
    assert found.slope_variance == pytest.approx(
        squares / freedom * np.linalg.inv(information)[1, 1]
    )
    assert found.score == pytest.approx(-(np.log(determinant) + freedom * np.log(squares)) / 2)
    a, b = np.empty(len(elements)), np.empty(len(steps))
    predict_effects(equations, hypothesis, found, a, b)
    np.testing.assert_allclose(a, element * (elements[:, None] == m) @ whitened, atol=1e-12)
    np.testing.assert_allclose(b, prior[:, j] @ whitened, atol=1e-12)
