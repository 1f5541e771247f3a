"""What holds for every built-in estimator that is tied to no grid, whatever its method."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from evalframe import Array, Schedule, doa, estimate_doa
from evalframe.model import Scene
from evalframe.testing import check_estimator
from evalframe.trials import Impulsive
from tests.doa.hankel_cases import clean_matrices
from tests.doa.pins import is_narrowband
from tests.trials.simulated import simulate

CONF = Path(__file__).parents[2] / "conf" / "estimator"
GRIDS = [name for name in dir(doa) if getattr(doa, name).traits.resolution_deg]
NAMES = [name for name in dir(doa) if name not in GRIDS and is_narrowband(name)]
MASKED = [name for name in NAMES if getattr(doa, name).takes_mask]
every = pytest.mark.parametrize("name", NAMES)


@cache
def noisy(elements=9, trials=40, **settings):
    return simulate(elements, 0, trials, noise=Impulsive(), **settings)[0]


@cache
def weak(elements):
    return simulate(elements, -5, 42)[0]


def test_each_has_a_config_file():
    assert sorted(path.stem for path in CONF.glob("*.yaml")) == dir(doa)
    for name in dir(doa):
        text = (CONF / f"{name}.yaml").read_text()
        assert text.startswith("# ")
        assert yaml.safe_load(text)["_target_"] == f"evalframe.doa.{name}"


def test_the_traits_give_the_usual_lists():
    line, sparse = (Scene.of(Schedule.snapshots(4, 9), Array.line(m)) for m in (4, [0, 1, 4, 6]))
    assert " ".join(doa.paper_methods()) == (
        "hankel_l2 hankel_l1 matrix_pencil hankel_music fbss_music max_energy toeplitz_music"
    )
    usual = ["ml", "ml_robust", "music", "root_music", "esprit", "capon", "bartlett"]
    assert doa.standard_methods([line]) == usual
    assert set(doa.standard_methods([sparse])) ^ set(usual) == {"esprit", "coarray_music"}
    assert doa.traits_of("evalframe.doa.hankel_l1_grid").variant_of == "hankel_l1"
    assert doa.traits_of("mine.music") is None


@pytest.mark.slow
@every
def test_it_passes_the_public_checks(name):
    check_estimator(getattr(doa, name))


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_passes_the_public_checks_to_its_step(name):
    estimator = getattr(doa, name)
    coarse = {"step_deg": 1} if estimator.traits.variant_of else {"oversampling": 3}
    check_estimator(estimator, tolerance_deg=1, parameters=coarse, shapes=[(2, 2), (5, 4)])


@pytest.mark.slow
@every
@settings(max_examples=25)
@given(st.integers(2, 24), st.integers(2, 24), st.floats(0.05, 0.5), st.floats(-80, 80))
def test_noise_free_data_gives_its_angle(name, rows, columns, spacing, angle_deg):
    angles = np.array([angle_deg, -80, -30, 0, 30, 80])
    x = (0.3 - 2j) * clean_matrices(angles, (rows, columns), spacing)
    np.testing.assert_allclose(estimate_doa(x, name, spacing), angles, rtol=0, atol=1e-5)


@every
@pytest.mark.parametrize("shape", [(64, 65), (2, 200), (200, 2)])
def test_large_noise_free_data_gives_its_angle(name, shape):
    angles = np.array([-79.9, 0, 12.3456])
    if name == "atomic_norm":  # each of its steps takes time as the cube of the rows
        shape = min(shape[0], 70), shape[1]
    np.testing.assert_allclose(estimate_doa(clean_matrices(angles, shape), name), angles, atol=1e-5)


@every
@pytest.mark.parametrize(("sector", "sine"), [((-90, 90), -0.2), ((10, 90), 0.8)])
def test_of_aliases_it_returns_the_one_nearest_broadside(name, sector, sine):
    x = clean_matrices(np.degrees(np.arcsin([0.8] * 3)), (4, 5), spacing=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = estimate_doa(x, name, 1, sector)
    assert len(caught) == (sector == (-90, 90))
    np.testing.assert_allclose(found, np.degrees(np.arcsin(sine)), atol=1e-5)


@every
def test_a_source_just_outside_the_sector_gives_its_edge(name):
    x = clean_matrices(np.array([-22, 33]), (4, 5))
    assert estimate_doa(x, name, sector=(-20, 30)).tolist() == [-20, 30]


@pytest.mark.slow
@every
def test_scale_does_not_matter(name):
    x = noisy()
    expected = estimate_doa(x, name)
    for scale in (1e-150, 1e-30, 1e-5, 1e3, 1e30, 1e150):
        np.testing.assert_allclose(estimate_doa(scale * x, name), expected, atol=1e-5)


@pytest.mark.slow
@every
@pytest.mark.filterwarnings("ignore:X holds real numbers")
def test_dtype_and_memory_order_do_not_matter(name):
    single = noisy().astype(np.complex64)
    x = single.astype(complex)
    frozen = x.copy()
    frozen.flags.writeable = False
    strided = np.repeat(x, 2, axis=2)[:, :, ::2]
    expected = estimate_doa(x, name)
    for same in (single, np.asfortranarray(x), strided, frozen, x.astype(">c16"), x.tolist()):
        np.testing.assert_array_equal(estimate_doa(same, name), expected)
    counts = np.round(1000 * x.real).astype(np.int16)
    np.testing.assert_array_equal(estimate_doa(counts, name), estimate_doa(counts + 0j, name))


@pytest.mark.slow
@every
@pytest.mark.parametrize("elements", [4, 9, 32, 67])
def test_an_estimate_has_the_same_bits_in_any_batch(name, elements):
    # The fits of a covariance are slow on single matrices, and have no vector lanes to fill.
    few = getattr(doa, name).traits.family in ("sparse", "covariance_fit")
    x = weak(elements)[: 12 if few else None]
    together = estimate_doa(x, name)
    np.testing.assert_array_equal([estimate_doa(matrix, name) for matrix in x], together)
    np.testing.assert_array_equal(estimate_doa(x[:2:-1], name), together[:2:-1])
    stacked = estimate_doa(x.reshape(6, -1, *x.shape[1:]), name)
    np.testing.assert_array_equal(stacked, together.reshape(6, -1))


@every
def test_conjugating_mirrors_the_angle(name):
    x = noisy()
    np.testing.assert_allclose(estimate_doa(x.conj(), name), -estimate_doa(x, name), atol=1e-5)


@pytest.mark.slow
@every
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 7), (9, 2)])
@pytest.mark.filterwarnings("ignore:X (holds real numbers|does not look like sliding)")
def test_degenerate_matrices_give_some_angle(name, shape):
    size = shape[0] * shape[1]
    random = np.random.default_rng(0)
    sparse = random.choice([0, 0, 0, 1, -1, 1j], (60, *shape))
    spiked = clean_matrices(np.full(size, 20), shape) + 1e120 * np.eye(size).reshape(-1, *shape)
    x = [*np.eye(size).reshape(-1, *shape), np.eye(*shape), *sparse[sparse.any((1, 2))], *spiked]
    assert (np.abs(estimate_doa(x, name)) <= 90).all()


@every
def test_an_empty_batch_gives_no_angles(name):
    assert estimate_doa(np.empty((0, 3, 4)), name).shape == (0,)


@every
@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([[1, np.nan], [1, 1]], "NaN or infinity"),
        ([[1, 1j], [np.inf, 1]], "NaN or infinity"),
        ([np.ones((2, 2)), np.zeros((2, 2))], r"X\[1\] is all zero"),
        (np.ones(8), "shape"),
        (np.ones((1, 8)), "at least 2"),
    ],
)
def test_bad_input(name, x, message):
    with pytest.raises(ValueError, match=message):
        estimate_doa(x, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", MASKED)
@pytest.mark.parametrize("rf_chains", [3, 7])
def test_masked_entries_are_never_read(name, rf_chains):
    x = noisy(rf_chains=rf_chains)
    mask = np.random.default_rng(0).random(x.shape) < 0.8
    found = estimate_doa(np.where(mask, x, np.nan), name, mask=mask)
    np.testing.assert_array_equal(found, estimate_doa(x, name, mask=mask))
    alone = [estimate_doa(matrix, name, mask=own) for matrix, own in zip(x, mask, strict=True)]
    np.testing.assert_array_equal(found, alone)
    clean = np.where(mask, clean_matrices(np.array(41.5), x.shape[1:]), np.nan)
    np.testing.assert_allclose(estimate_doa(clean, name, mask=mask), 41.5, atol=1e-5)
