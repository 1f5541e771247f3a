"""What must not change a Hankel estimate: its batch, scale, layout, type, and masked entries."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from evalframe.doa import hankel_l1, hankel_l1_grid, hankel_l2, hankel_l2_grid
from tests.doa.hankel_cases import clean_matrices, element_index, noisy_matrices

pytestmark = pytest.mark.slow

fast = pytest.mark.parametrize("method", [hankel_l1, hankel_l2], ids=["l1", "l2"])
every = pytest.mark.parametrize(
    "method",
    [
        hankel_l1,
        hankel_l2,
        lambda x, **options: hankel_l1_grid(x, step_deg=2, **options),
        lambda x, **options: hankel_l2_grid(x, step_deg=2, **options),
    ],
    ids=["l1", "l2", "l1_grid", "l2_grid"],
)


def assert_same_angles(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-6)


@every
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("shape", [(2, 3), (5, 4), (8, 9), (24, 25)])
def test_an_estimate_has_the_same_bits_in_any_batch(method, shape, masked):
    x = np.concatenate([noisy_matrices(6, shape, snr_db, 0.1) for snr_db in (-15, -5, 10)])
    # These take other paths, and must not take their neighbours with them.
    x[3] *= 1e200
    x[8] *= 1e-200
    x[11, 0, 1] = 1e9
    mask = np.random.default_rng(0).random(x.shape) < 0.9
    mask[:, 0, :2] = True

    def estimate(chosen):
        return method(x[chosen], mask=mask[chosen] if masked else None)

    together = estimate(slice(None))
    assert_array_equal([estimate(index) for index in range(len(x))], together)
    for chosen in (slice(1, 3), slice(4, 11), slice(None, None, -1)):
        assert_array_equal(estimate(chosen), together[chosen])


@fast
def test_a_batch_of_several_chunks_has_the_same_bits(method):
    x = noisy_matrices(9000, (2, 3), 0, 0.1)
    pieces = np.concatenate([method(piece) for piece in np.array_split(x, 13)])
    assert_array_equal(method(x.reshape(3, 3000, 2, 3)), pieces.reshape(3, 3000))


@every
@pytest.mark.parametrize("scale", [1e-300, 1e-150, 1e-5, 3 - 4j, 1e3, 1e150, 1e306])
def test_scale(method, scale):
    for shape in [(4, 5), (20, 21)]:
        x = noisy_matrices(4, shape, 0, 0.1)
        assert_same_angles(method(x * scale), method(x))


@every
def test_memory_order(method):
    x = noisy_matrices(6, (4, 5), 0, 0.1)
    spaced = np.zeros((12, 4, 10), complex)
    spaced[::2, :, ::2] = x
    unaligned = np.frombuffer(b"." + x.tobytes(), complex, offset=1).reshape(x.shape)
    for twin in (np.asfortranarray(x), spaced[::2, :, ::2], unaligned, x.astype(">c16"), list(x)):
        assert_array_equal(method(twin), method(x))


@every
@pytest.mark.parametrize("dtype", ["c8", "G", "f2", "f4", "i1", "i2", "i8", "u1"])
def test_dtype(method, dtype):
    x = np.round(20 * noisy_matrices(6, (4, 5), 0))
    typed = {"c": x, "u": abs(x.real)}.get(np.dtype(dtype).kind, x.real).astype(dtype)
    assert_array_equal(method(typed), method(typed.astype(complex)))


@every
def test_the_input_is_left_alone(method):
    x = noisy_matrices(3, (4, 5), 0)
    x[0, 0, 0], x[1] = 1e7, x[1] * 1e-170
    for part in (x[:1], x[1:]):
        before = part.copy()
        method(part)
        assert_array_equal(part, before)


@every
def test_masked_entries_may_hold_anything(method):
    x = noisy_matrices(5, (4, 5), 5)
    mask = ~np.isin(element_index((4, 5)), [2, 6])
    for filling in (np.nan, np.inf, 1e300):
        assert_array_equal(method(np.where(mask, x, filling), mask=mask), method(x, mask=mask))


@fast
def test_masking_the_last_window_is_leaving_it_out(method):
    x = noisy_matrices(50, (4, 5), 0, 0.1)
    assert_same_angles(method(x, mask=[1, 1, 1, 1, 0]), method(x[..., :4]))
    assert_array_equal(method(x, mask=np.ones((4, 5), bool)), method(x))


@fast
@given(st.integers(2, 24), st.integers(2, 24), st.integers(-10, 30), st.integers(0, 1000))
def test_symmetries(method, rows, columns, snr_db, seed):
    x = noisy_matrices(3, (rows, columns + 2), snr_db, 0.1, seed)
    angles = method(x)
    assert_same_angles(method(x.mT), angles)
    assert_same_angles(method(x.conj()), -angles)
    assert_same_angles(method(x[:, ::-1, ::-1]), -angles)


@pytest.mark.parametrize("size", [10, 1e4, 1e12, 1e200])
@pytest.mark.parametrize("shape", [(4, 5), (20, 21)])
def test_an_outlier_of_any_size_leaves_an_exact_l1_fit(shape, size):
    angles = np.linspace(-70, 70, 141)
    x = clean_matrices(angles, shape)
    x[:, 0, 0], x[:, 2, 3] = size, -1j * size
    assert_same_angles(hankel_l1(x), angles)


@pytest.mark.parametrize("snr_db", [0, 40, 80])
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 5)])
def test_an_l1_descent_ends_at_the_minimum_whatever_its_path(shape, snr_db):
    x = noisy_matrices(3000, shape, snr_db, 0)
    angles = [hankel_l1(x), hankel_l1(x * 1e9 * np.exp(1j))]
    assert_allclose(*np.sin(np.radians(angles)), rtol=0, atol=2e-8)
