import math
import subprocess
import sys
from functools import partial

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from evalframe import cramer_rao_bound
from evalframe.simulation._faults import Faults
from evalframe.simulation._simulation import Simulation
from evalframe.trials import Gaussian, Impulsive, PhaseDrift
from tests.trials.simulated import draw, silence, simulate


def test_entry_is_the_response_of_element_i_plus_j():
    x, true_deg = simulate(9, 6, 50, rf_chains=3, spacing=0.4, noise=silence)
    element = np.add.outer(np.arange(3), np.arange(7))
    response = np.exp(-2j * np.pi * 0.4 * element * np.sin(np.radians(true_deg))[:, None, None])
    np.testing.assert_allclose(x, x[:, :1, :1] * response, atol=1e-13)
    np.testing.assert_allclose(np.abs(x) ** 2, 10**0.6)


def test_angle_and_phase_are_uniform():
    x, true_deg = simulate(4, 0, 8000, angles=(-10, 50), noise=silence)
    for values, limits in ((true_deg, (-10, 50)), (np.angle(x[:, 0, 0]), (-np.pi, np.pi))):
        counts = np.histogram(values, 8, limits)[0]
        assert counts.sum() == 8000
        np.testing.assert_allclose(counts, 1000, atol=120)


def test_one_angle_is_exact():
    assert (simulate(4, 0, 10, angles=(12.3, 12.3))[1] == 12.3).all()


def test_every_entry_has_its_own_noise():
    noise = (simulate(4, 0, 8000)[0] - simulate(4, 0, 8000, noise=silence)[0]).reshape(-1, 6)
    np.testing.assert_allclose(noise.T @ noise.conj() / 8000, np.eye(6), atol=0.05)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 299), st.integers(1, 300))
def test_a_trial_does_not_depend_on_its_block(start, length):
    model = Simulation((64,), (0,), impairments={"drift": PhaseDrift()}, faults=Faults((3,)))
    cell = model.cell(64, 0)
    part = draw(cell.block(start, start + length))
    for got, whole in zip(part, draw(cell.block(0, start + length + 7)), strict=True):
        np.testing.assert_array_equal(got, whole[start : start + length])


def test_a_cell_does_not_depend_on_the_others():
    model = Simulation((16, 8, 8), (5.0, -0.0))
    assert model.axes == {"elements": (8, 16), "snr_db": (0, 5)}
    np.testing.assert_array_equal(draw(model.cell(8, -0.0).block(0, 5))[0], simulate(8, 0, 5)[0])
    assert model.identity() == Simulation((4,), (1,)).identity()


def test_cells_seeds_and_pages_are_drawn_apart():
    angles = [
        simulate(*cell, 2048, seed=seed)[1] for cell in ((4, 0), (5, 0), (4, 1)) for seed in (0, 1)
    ]
    assert len(np.unique(angles)) == 6 * 2048


def test_a_block_with_a_local_function_survives_shipping():
    model = Simulation((8,), (0,), noise=lambda rng, shape: 1j * rng.random(shape))
    block = model.cell(8, 0).block(3, 9)
    np.testing.assert_array_equal(
        draw(cloudpickle.loads(cloudpickle.dumps(block)))[0], draw(block)[0]
    )


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"rf_chains": 9},
        {"spacing": 0.4},
        {"angles": (0, 1)},
        {"noise": Impulsive()},
        {"faults": Faults((11,))},
        {"impairments": {"drift": PhaseDrift()}},
    ],
)
def test_the_digest_notices_other_data(change):
    plain, changed = Simulation((16,), (0,)), Simulation((16,), (0,), **change)
    assert plain.identity()["simulated data"] != changed.identity()["simulated data"]


def test_the_bound_is_given_only_where_it_applies():
    def bound(**settings):
        return Simulation((16,), (3,), **settings).cell(16, 3).facts()["crb_broadside_deg"]

    settings = {"rf_chains": 3, "spacing": 0.4, "noise": Impulsive(0.2)}
    assert bound(**settings) == cramer_rao_bound(16, 3, **settings)
    assert bound(impairments={"drift": PhaseDrift(0)}) == bound()
    assert math.isnan(bound(impairments={"drift": PhaseDrift(1)}))
    assert math.isnan(bound(faults=Faults((0,))))
    assert math.isnan(bound(noise=silence))


def test_the_title_names_the_conditions():
    def title(**settings):
        return Simulation((8,), (0,), **settings).title

    assert title(noise=Impulsive(0.2), faults=Faults((1, 2), mode="mask")) == (
        "synthetic data, impulsive noise (probability 0.2, impulse_variance 200), "
        "2 dead elements, masked"
    )
    assert title(noise=partial(silence), impairments={"drift": PhaseDrift()}) == (
        "synthetic data, silence noise, phase drift (std_deg 5)"
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"elements": (8, 3)}, "use at least 4"),
        ({"elements": (10**6,)}, "over the limit"),
        ({"elements": (4, 16), "rf_chains": 8}, "rf_chains=8 needs at least 9 elements, but .* 4"),
        ({"rf_chains": 1}, "at least 2"),
        ({"snr_db": (math.nan,)}, "snr_db must be a number"),
        ({"spacing": 0}, "spacing must be"),
        ({"angles": (10, -10)}, "low <= high"),
        ({"angles": (100, 100)}, "from broadside"),
        ({"sector": (-30, 30)}, "widen sector"),
        ({"faults": Faults((8,))}, "indices are 0 to 7"),
        ({"faults": Faults((-1,))}, "indices are 0 to 7"),
        ({"faults": Faults(((0, 1),))}, "one line"),
        ({"faults": Faults(tuple(range(7)))}, "fewer than 2"),
        ({"faults": Faults(mode="recorded")}, "needs a dataset"),
        ({"impairments": {"mine": silence}}, r"must begin with the arguments \(rng, response\)"),
    ],
)
def test_impossible_settings_name_the_fix(settings, message):
    with pytest.raises(ValueError, match=message):
        Simulation(**{"elements": (8,), "snr_db": (0,), **settings})


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (lambda rng, shape: None, "returned None"),
        (lambda rng, shape: rng.random(shape[1:]), "shape it is given"),
        (lambda rng, shape: np.full(shape, np.inf), "must be finite"),
        (lambda rng, shape: Gaussian()(np.random.default_rng(), shape), "only from the generator"),
    ],
)
def test_a_faulty_noise_function_is_refused_before_any_work(noise, message):
    with pytest.raises(ValueError, match=message):
        Simulation((8,), (0,), noise=noise).identity()


def test_an_array_that_a_noise_model_keeps_is_left_alone():
    kept = np.zeros((1024, 2, 3), complex)
    simulate(4, 0, 5, noise=lambda rng, shape: kept)
    assert not kept.any()


def test_simulating_loads_no_numba():
    code = (
        "import sys; from evalframe.simulation._simulation import Simulation;"
        "Simulation((8,), (0,)).identity(); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
