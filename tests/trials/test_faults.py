import numpy as np
import pytest

from evalframe.simulation._faults import Faults, apply_faults
from evalframe.simulation._simulation import Simulation
from tests.trials.simulated import simulate


def treat(matrices, dead, **settings):
    return apply_faults(
        matrices, np.array(dead, bool), Faults(**settings), np.random.default_rng(0)
    )


def test_noise_is_scaled_by_the_healthy_entries_of_its_window():
    dead = np.array([[1, 0, 1], [0, 0, 1], [0, 1, 1]], bool)
    matrix = np.where(dead, np.nan, [[0, 3, 0], [1, 3j, 0], [1j, 0, 0]])
    matrices = np.broadcast_to(matrix, (8000, 1, 3, 3))
    result, mask = treat(matrices, dead, alpha_db=20)
    assert mask is None
    np.testing.assert_array_equal(result[..., ~dead], matrices[..., ~dead])
    # The last window has no healthy entry, so it takes the matrix's mean power of 5.
    power = np.mean(np.abs(result[:, 0, dead]) ** 2, axis=0)
    np.testing.assert_allclose(power, 100 * np.array([1, 5, 5, 9, 5]), rtol=0.05)


def test_a_dead_line_takes_the_power_of_its_trial():
    result, _ = treat(np.full((4000, 2, 2, 2), 2 + 0j), [[[1]], [[0]]], alpha_db=0)
    assert np.mean(np.abs(result[:, 0]) ** 2) == pytest.approx(4, rel=0.05)
    with pytest.raises(ValueError, match="every element"):
        treat(np.ones((1, 1, 2, 2), complex), True)


def test_a_trial_does_not_depend_on_later_ones():
    matrices, dead = np.ones((9, 1, 2, 2), complex), np.eye(2)
    np.testing.assert_array_equal(treat(matrices[:4], dead)[0], treat(matrices, dead)[0][:4])


def test_recorded_entries_are_kept():
    result, mask = treat(np.ones((1, 1, 2, 2), complex), np.eye(2), mode="recorded")
    assert mask is None
    assert (result == 1).all()


def test_masking_changes_nothing_but_the_mask():
    model = Simulation((8,), (0,), faults=Faults((0, 5), mode="mask"))
    (batch,) = model.cell(8, 0).block(2, 6).batches()
    healthy = ~np.isin(np.add.outer(np.arange(4), np.arange(5)), (0, 5))
    np.testing.assert_array_equal(batch.mask, np.broadcast_to(healthy, (4, 1, 4, 5)))
    np.testing.assert_array_equal(
        batch.matrices[:, 0], simulate(8, 0, 6, faults=Faults((5, 0)))[0][2:]
    )
    np.testing.assert_array_equal(
        batch.matrices[:, 0] == simulate(8, 0, 6)[0][2:], batch.mask[:, 0]
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"mode": "masked"}, "did you mean 'mask'"), ({"alpha_db": np.inf}, "alpha_db must be")],
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        Faults(**settings)
