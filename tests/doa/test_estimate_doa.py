"""`estimate_doa`: its conventions, aliases and refusals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe import Array, count_sources, estimate_directions, estimate_doa
from evalframe.model._line import AliasingWarning
from tests.doa.hankel_cases import clean_matrices, element_index, noisy_matrices
from tests.doa.scenes import snapshots

every = pytest.mark.parametrize(
    "method", ["hankel_l1", "hankel_l2", "hankel_l1_grid", "hankel_l2_grid"]
)
X = clean_matrices(20.0, (3, 4))


@every
def test_a_positive_angle_delays_later_elements(method):
    quarter_turns = [[1, -1j, -1], [-1j, -1, 1j]]
    assert estimate_doa(quarter_turns, method) == pytest.approx(30)
    assert estimate_doa(np.conj(quarter_turns), method) == pytest.approx(-30)


@every
@pytest.mark.parametrize("batch", [(), (1,), (2, 3), (0,), (2, 0)])
def test_the_result_has_the_shape_of_the_batch(method, batch):
    angles = estimate_doa(np.broadcast_to(X, (*batch, 3, 4)), method)
    assert angles.shape == batch
    assert_allclose(angles, 20)


def test_the_default_is_the_l1_fit():
    x = noisy_matrices(5, (4, 5), 0, 0.2)
    assert (estimate_doa(x) == estimate_doa(x, "hankel_l1")).all()


@every
@pytest.mark.parametrize(
    ("sector", "sine"), [((-90, 90), -0.1), ((0, 90), 0.4), ((-90, -20), -0.6)]
)
def test_the_alias_nearest_broadside_is_returned_with_one_warning(method, sector, sine):
    x = np.stack([clean_matrices(np.degrees(np.arcsin(0.9)), (3, 4), spacing=2)] * 3)
    with pytest.warns(AliasingWarning, match="nearest broadside") as caught:
        angles = estimate_doa(x, method, spacing=2, sector=sector)
    assert len(caught) == 1
    assert_allclose(angles, np.degrees(np.arcsin(sine)), atol=0.05 if "grid" in method else 1e-8)


def test_many_chunks_warn_once():
    with pytest.warns(AliasingWarning) as caught:
        estimate_doa(np.ones((10_000, 2, 2)), "hankel_l2", spacing=1)
    assert len(caught) == 1


@every
def test_a_wide_spacing_in_a_narrow_sector_has_no_aliases(method):
    x = clean_matrices(50.0, (3, 4), spacing=3)
    assert estimate_doa(x, method, spacing=3, sector=(40, 65)) == pytest.approx(50)


@every
def test_a_mask_of_every_other_element_has_aliases(method):
    x = clean_matrices(np.degrees(np.arcsin(0.8)), (4, 5))
    with pytest.warns(AliasingWarning, match="mask"):
        angle = estimate_doa(x, method, mask=element_index(x.shape) % 2 == 0)
    assert angle == pytest.approx(np.degrees(np.arcsin(-0.2)), abs=0.06)


@every
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "NaN"), (np.inf, "infinity"), (complex(0, -np.inf), "infinity"), (0, "all zero")],
)
def test_a_broken_matrix_is_named(method, value, message):
    x = np.tile(X, (2, 3, 1, 1))
    x[1, 2] = np.where(np.eye(3, 4), value, X if value else 0)
    with pytest.raises(ValueError, match=rf"X\[1, 2\] .*{message}"):
        estimate_doa(x, method)


def test_a_broken_matrix_in_a_later_chunk_is_named():
    x = np.ones((5000, 2, 2))
    x[4500] = 0
    for method in ("hankel_l1", "hankel_l2"):
        with pytest.raises(ValueError, match=r"X\[4500\] is all zero"):
            estimate_doa(x, method)


def test_a_matrix_whose_sums_vanish_is_not_taken_for_zero():
    assert estimate_doa([[0, 1], [-1, 0]], "hankel_l2") == 0


@pytest.mark.parametrize("method", ["hankel_l1", "hankel_l2"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": np.ones(8)}, "sliding_window_view"),
        ({"X": np.ones((1, 8))}, "at least 2"),
        ({"X": np.ones((5, 8, 1))}, "at least 2"),
        ({"X": [[1, 2], [3]]}, "must be an array"),
        ({"X": [["a", "b"], ["c", "d"]]}, "numbers"),
        ({"X": None}, "numbers"),
        ({"spacing": 0}, "spacing must be"),
        ({"spacing": np.nan}, "spacing must be"),
        ({"spacing": "0.5"}, "spacing must be"),
        ({"sector": (30, -30)}, "low < high"),
        ({"sector": (0, 180)}, "from broadside"),
        ({"sector": 60}, "sector must be"),
        ({"mask": np.ones(7, bool)}, "does not broadcast"),
        ({"mask": np.full((3, 4), 0.5)}, "no weights"),
        ({"mask": [[True], [True, False]]}, "mask must be"),
        ({"mask": np.ma.masked_equal(np.eye(3, 4), 0)}, "mask must be"),
        ({"mask": np.zeros((3, 4), bool)}, "fewer than 2 elements"),
        ({"mask": element_index((3, 4)) == 2}, "fewer than 2 elements"),
        ({"X": np.eye(3), "mask": 1 - np.eye(3)}, "all zero where the mask is true"),
        ({"step_deg": 1}, "step_deg"),
    ],
)
def test_bad_input_names_its_cause(method, arguments, message):
    with pytest.raises(ValueError, match=message):
        estimate_doa(**{"X": X, "method": method} | arguments)


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("hankle_l1", {}, "did you mean 'hankel_l1'"),
        (None, {}, "unknown method"),
        ("matrix_pencil", {"mask": np.ones((3, 4), bool)}, "takes no mask"),
        ("hankel_l2_grid", {"step_deg": 1e-9}, "at least 0.0001"),
        ("hankel_l1_grid", {"iterations": 0}, "at least 1"),
        ("hankel_l1_grid", {"iteration": 5}, "did you mean 'iterations'"),
    ],
)
def test_a_bad_method_or_parameter_names_its_cause(method, parameters, message):
    with pytest.raises(ValueError, match=message):
        estimate_doa(X, method, **parameters)


@pytest.mark.parametrize("as_complex", [False, True])
def test_real_data_warn(as_complex):
    x = clean_matrices(np.full(50, 20.0), (4, 5)).real
    with pytest.warns(UserWarning, match="real numbers.*hilbert"):
        estimate_doa(x + 0j if as_complex else x)


@pytest.mark.parametrize("call", [estimate_doa, estimate_directions])
@pytest.mark.parametrize(
    ("elements", "count", "noise"), [(8, 200, 0.8), (4, 50, 0.3), (16, 12, 0.1)]
)
@pytest.mark.parametrize("transposed", [False, True])
def test_snapshots_warn_and_name_the_right_call(call, elements, count, noise, transposed):
    x = snapshots(Array.line(elements), [20], count=count, noise=noise)
    with pytest.warns(UserWarning, match='estimate_directions.X, schedule="snapshots"'):
        call(x.mT if transposed else x, method="hankel_l2")


def test_snapshots_of_sources_that_cancel_between_neighbours_warn():
    x = snapshots(Array.line(8), [-30, 30], noise=0.1)
    for call in (estimate_doa, count_sources):
        with pytest.warns(UserWarning, match="does not look like sliding windows"):
            call(x[..., :30])


def test_a_line_that_counts_the_other_way_is_told_to_reverse():
    array = Array(Array.line(4).positions[::-1])
    with pytest.raises(ValueError, match="reverse the positions"):
        estimate_directions(snapshots(array, [20]), 1, array, "snapshots", method="esprit")


def test_transposed_snapshots_warn():
    x = snapshots(Array.line(8), [-20, 35], count=100, noise=0.3)
    with pytest.warns(UserWarning, match="snapshot by element"):
        estimate_directions(x.mT, 2, schedule="snapshots", method="music")


def test_a_method_that_reads_columns_alone_takes_snapshots_in_silence():
    x = snapshots(Array.line(8), [20], noise=0.1)
    assert_allclose(estimate_doa(x, "hankel_music"), 20, atol=0.2)
    with pytest.warns(UserWarning, match="element by snapshot"):
        estimate_doa(x.mT, "hankel_music")


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 2), (2, 3), (4, 5), (16, 17)])
@pytest.mark.parametrize("snr_db", [-20, 0])
def test_noisy_windows_do_not_warn(shape, snr_db):
    x = noisy_matrices(100, shape, snr_db, 0.2)
    assert_allclose([estimate_doa(one, "hankel_l2") for one in x], estimate_doa(x, "hankel_l2"))


def test_the_masked_entries_of_a_masked_array_are_left_out():
    x = clean_matrices(np.array(20.0), (4, 5))
    x[1, 2], x[3, 0] = np.nan, 1000
    masked = np.ma.masked_invalid(x)
    assert estimate_doa(masked, "hankel_l2", mask=np.abs(x) != 1000) == pytest.approx(20)
    with pytest.raises(ValueError, match="takes no mask"):
        estimate_doa(masked, "esprit")
