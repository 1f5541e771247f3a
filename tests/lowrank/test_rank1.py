"""What every fit is, its symmetries, extremes, and bad input."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evalframe import hankel_rank1, toeplitz_rank1
from tests.lowrank.rank1_cases import KINDS, exponential, noise

both_norms = pytest.mark.parametrize("norm", ["l2", "l1"])
every_method = pytest.mark.parametrize("method", ["global", "grid", "cadzow"])
COARSE = {"grid": {"radial_step": 0.1, "angular_step_deg": 10}}

matrices = st.builds(
    lambda kind, seed, shape: KINDS[kind](np.random.default_rng(seed), shape),
    st.sampled_from(list(KINDS)),
    st.integers(0, 10**6),
    st.tuples(st.integers(2, 9), st.integers(2, 9)),
)


def structure_vector(z, size):
    if np.isinf(z):
        return np.eye(size)[-1]
    k = np.arange(size)
    vector = z**k if abs(z) <= 1 else (1 / abs(z)) ** k[::-1] * (z / abs(z)) ** k
    return vector / np.linalg.norm(vector)


def check_form(fit, matrix):
    """``matrix`` is exactly Hankel, and is c s(z) s(z)^T."""
    rows, columns = matrix.shape
    assert np.isfinite(matrix).all()
    assert np.array_equal(matrix[1:, :-1], matrix[:-1, 1:])
    assert np.array_equal(fit.series, np.concatenate([matrix[0], matrix[1:, -1]]))
    model = np.outer(fit.c * structure_vector(fit.z, rows), structure_vector(fit.z, columns))
    assert np.abs(matrix - model).max() <= 1e-11 * abs(fit.c)


@both_norms
@every_method
@given(x=matrices, real=st.booleans())
@pytest.mark.slow
def test_a_fit_is_what_it_says(norm, method, x, real):
    before, options = x.copy(), {"method": method, **COARSE.get(method, {})}
    hankel, toeplitz = (fit(x, norm, real, **options) for fit in (hankel_rank1, toeplitz_rank1))
    check_form(hankel, hankel.matrix)
    check_form(toeplitz, toeplitz.matrix[::-1])
    assert np.array_equal(x, before)
    for fit in (hankel, toeplitz):
        error = np.linalg.norm((x - fit.matrix).ravel(), int(norm[1]))
        assert fit.error == pytest.approx(error, rel=1e-12, abs=1e-14)
        assert all(np.isrealobj(value) == real for value in (fit.matrix, fit.c, fit.z))


@both_norms
@given(x=matrices, real=st.booleans())
@pytest.mark.slow
def test_symmetries(norm, x, real):
    def error(matrix, fit=hankel_rank1):
        return fit(matrix, norm, real).error

    expected, factor = pytest.approx(error(x), rel=1e-6, abs=1e-12), -3.7 if real else 2 - 0.3j
    assert error(x[::-1, ::-1]) == expected
    assert error(x.T) == expected
    assert error(x.conj()) == expected
    assert error(factor * x) / abs(factor) == expected
    assert error(x * exponential(-1.0 if real else np.exp(0.3j), x.shape)) == expected
    assert error(x[::-1], toeplitz_rank1) == expected


@both_norms
@pytest.mark.slow
def test_symmetries_move_z(norm):
    x = exponential(0.8 * np.exp(1j), (6, 8)) + 0.1 * noise(np.random.default_rng(0), (6, 8))
    z = hankel_rank1(x, norm).z
    assert hankel_rank1(x[::-1, ::-1], norm).z == pytest.approx(1 / z)
    assert hankel_rank1(x.T, norm).z == pytest.approx(z)
    assert hankel_rank1(x.conj(), norm).z == pytest.approx(z.conjugate())


@given(x=matrices)
def test_l2_error_lies_between_the_svd_floor_and_cadzow(x):
    floor = np.linalg.norm(np.linalg.svd(x, compute_uv=False)[1:])
    error = hankel_rank1(x).error
    assert floor - 1e-12 <= error <= hankel_rank1(x, method="cadzow").error * (1 + 1e-7) + 1e-12


@pytest.mark.parametrize("shape", [(5, 8), (70, 64)])
def test_cadzow_is_the_plain_iteration(shape):
    x = exponential(0.97 * np.exp(1j), shape) + 0.2 * noise(np.random.default_rng(0), shape)
    k, iterate = np.add.outer(np.arange(shape[0]), np.arange(shape[1])), x
    for _ in range(60):
        u, s, vh = np.linalg.svd(iterate)
        nearest = s[0] * np.outer(u[:, 0], vh[0])
        iterate = np.array([nearest[k == index].mean() for index in range(k.max() + 1)])[k]
    assert hankel_rank1(x, method="cadzow").matrix == pytest.approx(iterate, abs=1e-6)


@both_norms
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("kept", [1, 0.7])
@pytest.mark.slow
def test_the_grid_is_the_best_of_its_points(norm, real, kept):
    rng = np.random.default_rng(1)
    turns = [1, -1] if real else np.exp(1j * np.radians(np.arange(0, 360, 50)))
    points = np.outer([0, 0.3, 0.6, 0.9, 1], turns).ravel()
    for _ in range(5):
        x, mask = noise(rng, (3, 4)), rng.random((3, 4)) < kept
        errors = []
        for z in [*points, *(1 / z if z else np.inf for z in points)]:
            model = np.outer(structure_vector(z, 3), structure_vector(z, 4))[mask]
            weights = np.ones(len(model))
            for _ in range(200 if norm == "l1" else 1):
                c = np.vdot(model, weights * x[mask]) / (weights @ np.abs(model) ** 2 + 1e-300)
                moduli = np.abs(x[mask] - (c.real if real else c) * model)
                weights = 1 / (moduli + 1e-12)
            errors.append(np.linalg.norm(moduli, int(norm[1])))
        fit = hankel_rank1(x, norm, real, mask, method="grid", radial_step=0.3, angular_step_deg=50)
        assert fit.error == pytest.approx(min(errors), rel=1e-4 if norm == "l1" else 1e-12)


@both_norms
@every_method
@pytest.mark.parametrize(("corner", "z"), [(0, 0), (-1, np.inf)])
def test_a_lone_corner_is_zero_or_infinity(norm, method, corner, z):
    x = np.zeros((3, 5), complex)
    x[corner, corner] = 2 - 1j
    fit = hankel_rank1(x, norm, method=method, **COARSE.get(method, {}))
    assert fit.z == z
    assert (fit.c, fit.error) == pytest.approx((2 - 1j, 0), abs=1e-14)


@both_norms
@every_method
@pytest.mark.parametrize("x", [np.zeros((2, 2)), np.zeros((70, 64)), [[0, 1], [-1, 0]]])
def test_the_zero_fit(norm, method, x):
    fit = hankel_rank1(x, norm, method=method, **COARSE.get(method, {}))
    assert fit.error == np.linalg.norm(np.ravel(x), int(norm[1]))
    assert (fit.c, fit.z, fit.matrix.any()) == (0, 0, False)


@both_norms
@every_method
@pytest.mark.parametrize("scale", [1e-305, 1e-150, 1e150, 1e305])
def test_any_scale(norm, method, scale):
    x = exponential(1.2j, (5, 6)) + 0.1 * noise(np.random.default_rng(0), (5, 6))
    plain, scaled = (
        hankel_rank1(matrix, norm, method=method, **COARSE.get(method, {}))
        for matrix in (x, scale * x)
    )
    assert scaled.matrix / scale == pytest.approx(plain.matrix, abs=1e-6)
    assert scaled.error / scale == pytest.approx(plain.error)


@pytest.mark.parametrize(
    ("norm", "z", "scale"), [("l2", 0.2j, 1e-150), ("l2", -30 + 1j, 1e150), ("l1", 3j, 1e150)]
)
@pytest.mark.slow
def test_a_large_matrix_far_from_the_unit_circle(norm, z, scale):
    series = scale * exponential(z, (1, 3999))[0]
    fit = hankel_rank1(np.lib.stride_tricks.sliding_window_view(series, 2000), norm)
    check_form(fit, fit.matrix)
    assert fit.z == pytest.approx(z, rel=1e-9)
    assert fit.error < 1e-11 * scale


@both_norms
@pytest.mark.parametrize("z", [0.7 * np.exp(2j), -1.3 + 0j])
def test_masked_entries_are_ignored_and_filled_in(norm, z):
    clean = exponential(z, (7, 9))
    mask = np.random.default_rng(0).random((7, 9)) < 0.6
    mask[:2, :2] = mask[-1, -1] = False
    x = np.where(mask, clean, np.nan)
    assert hankel_rank1(x, norm, mask=mask).matrix == pytest.approx(clean, abs=1e-10)
    assert hankel_rank1(np.ma.masked_invalid(x), norm).error < 1e-10
    fit = toeplitz_rank1(x[::-1], norm, mask=mask[::-1].astype(int))
    assert fit.matrix == pytest.approx(clean[::-1], abs=1e-10)


@pytest.mark.slow
@both_norms
@pytest.mark.parametrize("method", ["global", "grid"])
@pytest.mark.parametrize("hidden", [1, 3, 45])
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_a_fit_that_wants_to_grow_without_end_into_a_masked_corner(norm, method, hidden, scale):
    k = np.add.outer(np.arange(30), np.arange(30))
    x, mask = scale * (k == hidden), k >= hidden
    for order in (np.s_[:], np.s_[::-1, ::-1]):
        fit = hankel_rank1(x[order], norm, mask=mask[order], method=method)
        check_form(fit, fit.matrix)
        assert fit.error < scale * (0.2 if method == "grid" else 0.01 if hidden == 45 else 1e-12)


@both_norms
def test_one_anti_diagonal_leaves_z_at_one(norm):
    fit = hankel_rank1(np.full((3, 3), 2.0), norm, mask=np.eye(3)[::-1])
    assert (fit.z, fit.error) == (1, 0)


@both_norms
def test_any_layout_and_type_of_number(norm):
    x = np.arange(1, 13).reshape(3, 4) ** 2
    frozen = np.asfortranarray(x, np.complex128)
    frozen.flags.writeable = False
    for same in (x.tolist(), x.astype(np.uint8), x.astype(">f4"), frozen):
        assert hankel_rank1(same, norm.upper()).error == hankel_rank1(x, norm).error


ONES = np.ones((3, 3))


@pytest.mark.parametrize("fit", [hankel_rank1, toeplitz_rank1])
@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([[1, np.nan], [2, 3]], {}, r"NaN or infinity.*\[0, 1\]"),
        ([[1, 2], [np.inf, 3]], {"mask": [[0, 1], [1, 1]]}, r"NaN or infinity.*\[1, 0\]"),
        (np.ones((1, 5)), {}, "single row or column"),
        (np.ones((5, 1)), {}, "single row or column"),
        (np.ones((0, 5)), {}, "at least 2 rows"),
        (np.ones(5), {}, "lay a series out"),
        (np.ones((2, 3, 3)), {}, "one matrix at a time"),
        ([["1", "2"], ["3", "4"]], {}, "holds text"),
        ([[1, None], [2, 3]], {}, "real or complex numbers"),
        ([[1, 2], [3]], {}, "rows differ in length"),
        (ONES, {"mask": 0 * ONES}, "mask is empty"),
        (ONES, {"mask": ONES / 2}, "no weights"),
        (ONES, {"mask": [True] * 3}, r"mask has shape \(3,\)"),
        (ONES, {"norm": "fro"}, "unknown norm 'fro'; choose from 'l1', 'l2'"),
        (ONES, {"norm": 1}, "unknown norm 1"),
        (ONES, {"real": "no"}, "real must be True or False"),
        (ONES, {"method": "svd"}, "unknown method"),
        (ONES, {"method": "cadzow", "mask": np.eye(3)}, "needs every entry"),
        (ONES, {"radial_step": 0.1}, "only the method 'grid' has steps"),
        (ONES, {"method": "grid", "radial_step": 0}, "radial_step must be"),
        (ONES, {"method": "grid", "angular_step_deg": np.nan}, "angular_step_deg must be"),
        (ONES, {"method": "grid", "radial_step": 1e-9}, "take longer steps"),
        (1e308 * ONES, {}, "scale X down"),
    ],
)
def test_bad_input(fit, x, options, message):
    with pytest.raises(ValueError, match=message):
        fit(x, **options)


@pytest.mark.slow
def test_loads_nothing_of_the_experiment_framework():
    script = (
        "import sys, evalframe\n"
        "for norm in ('l2', 'l1'): evalframe.hankel_rank1([[1, 2], [3, 4]], norm)\n"
        "print(*{name.partition('.')[0] for name in sys.modules})"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.split())
    assert "numba" in loaded
    assert not loaded & {"dask", "distributed", "hydra", "xarray", "zarr", "matplotlib", "pandas"}
