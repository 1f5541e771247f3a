"""Array errors, near sources, converters, waveforms and coloured noise, against plain formulas."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from evalframe.model import ArrayFamily
from evalframe.simulation import Simulation, Sources
from evalframe.trials import Correlated, MutualCoupling, Nonuniform, PositionError, Quantization
from tests.trials.simulated import first_trials, silence

CIRCLE = {"array": ArrayFamily("circular"), "sector": None, "angles": None}
BAND = {"bandwidth": 0.5, "bins": 3}


def measured(elements=5, trials=50, snapshots=4, snr_db=0, **settings):
    batch, _ = first_trials(elements, snr_db, trials, snapshots=(snapshots,), **settings)
    return batch.matrices[:, 0]


def clean(**settings):
    return measured(noise=silence, **settings)


def test_coupling_on_a_line_is_toeplitz_and_falls_with_distance():
    steps = abs(np.subtract.outer(range(5), range(5)))
    first_row = np.array([1, 0.4j, -0.4j / 2, 0.4j / 3, -0.4j / 4])
    coupled = clean(impairments={"it": MutualCoupling(0.4, 90)})
    assert_allclose(coupled, first_row[steps] @ clean())


def test_the_ends_of_a_circle_couple_as_neighbours():
    identity, array = np.eye(6)[None], ef.Array.circular(6, 0.8)
    assert_allclose(abs(MutualCoupling(0.2)(None, identity, array)[0, 0, [1, 5]]), 0.2)


def test_position_errors_are_phase_errors_of_that_size_in_any_direction():
    settings = {**CIRCLE, "elevations": (0, 80), "trials": 1000}
    ratio = clean(impairments={"it": PositionError(0.03)}, **settings) / clean(**settings)
    assert_allclose(ratio, np.exp(1j * np.angle(ratio[..., :1])).repeat(4, -1))
    lead = np.angle(ratio[..., 0]) / (2 * np.pi * 0.03)
    assert_allclose(np.cov(lead.T), np.eye(5), atol=0.13)


@pytest.mark.parametrize("band", [{}, BAND], ids=["narrowband", "wideband"])
@pytest.mark.parametrize("distance", [2.0, 30.0])
def test_a_near_source_sends_a_spherical_wave_to_where_the_elements_are(distance, band):
    shifts = np.random.default_rng(0).normal(0, 0.05, (5, 3))
    moved = {"it": lambda rng, positions: positions + shifts}
    settings = {"elevations": (25, 25), "angles": (40, 40), **band}
    near = clean(emitters=Sources(range=distance), impairments=moved, **settings)
    positions, az, el = ef.Array.line(5).positions, np.radians(40), np.radians(25)
    towards = np.array([np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)])
    d = np.linalg.norm(positions.mean(0) + distance * towards - positions - shifts, axis=1)
    frequencies = [0.75, 1, 1.25] if band else [1]
    spherical = (distance / d)[:, None] * np.exp(-2j * np.pi * np.outer(d - distance, frequencies))
    at_centre = clean(**settings)[:, 2:3]
    assert_allclose(near, (spherical[..., None] if band else spherical) * at_centre)


def test_a_distant_source_is_a_plane_wave():
    assert_allclose(clean(emitters=Sources(2, range=1e12)), clean(emitters=Sources(2)), atol=1e-10)


def test_coupling_acts_on_what_the_displaced_elements_receive():
    moved, coupling = {"z": PositionError(0.1)}, MutualCoupling()
    matrix = coupling(None, np.eye(5), ef.Array.line(5))
    assert_allclose(clean(impairments={"a": coupling, **moved}), matrix @ clean(impairments=moved))
    near = {"impairments": moved, "emitters": Sources(range=3)}
    assert_allclose(
        clean(array=ArrayFamily(response=matrix.tolist()), **near), matrix @ clean(**near)
    )


def test_one_bit_keeps_the_signs_of_the_noisy_samples():
    x, rounded = measured(), measured(impairments={"it": Quantization(1)})
    assert_allclose(rounded / abs(rounded.real).max(), np.sign(x.real) + 1j * np.sign(x.imag))


@pytest.mark.parametrize(
    ("bits", "step", "distortion"), [(1, 1.596, 0.3634), (2, 0.9957, 0.1188), (4, 0.3352, 0.01154)]
)
def test_the_quantizer_is_that_of_max(bits, step, distortion):
    settings = {
        "emitters": Sources(2, power_db=(0, 3)),
        "snr_db": 4,
        "trials": 500,
        "snapshots": 40,
    }
    x, rounded = measured(**settings), measured(impairments={"it": Quantization(bits)}, **settings)
    power = 1 + 10**0.4 + 10**0.7
    levels = (np.arange(2**bits) - (2**bits - 1) / 2) * step * np.sqrt(power / 2)
    assert_allclose(np.unique(rounded.imag), levels, rtol=1e-3)
    assert np.mean(abs(rounded - x) ** 2) / power == pytest.approx(distortion, rel=0.05)


@pytest.mark.parametrize("gain", [1, 30])
def test_many_bits_change_little_at_any_gain(gain):
    array = ArrayFamily(response=[gain] * 5)
    rounded = measured(array=array, impairments={"it": Quantization(16)})
    assert_allclose(rounded, measured(array=array), atol=2e-4 * gain)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
@pytest.mark.parametrize(("waveform", "order"), [("bpsk", 2), ("qpsk", 4)])
def test_symbols_keep_their_alphabet_at_any_correlation(waveform, order, correlation):
    sources = Sources(2, angles_deg=(-20, 30), correlation=correlation, waveform=waveform)
    x = clean(emitters=sources, snapshots=4000, trials=3)
    s = np.linalg.pinv(ef.Array.line(5).steering([-20, 30]).T) @ x
    assert_allclose(abs(s), 1)
    turns = np.round(np.angle(s / s[..., :1]) * order / (2 * np.pi), 6) % order
    assert_allclose(np.bincount(turns.astype(int).ravel()) / s.size, 1 / order, atol=0.03)
    assert_array_equal(turns, turns.round())
    assert_allclose(abs(np.mean(s[:, 0] * s[:, 1].conj(), axis=-1)), correlation, atol=0.05)


def test_a_waveform_that_would_change_the_snr_gives_a_warning():
    def identify(waveform):
        sources = Sources(2, power_db=(0, -7), waveform=waveform)
        Simulation((5,), (0,), snapshots=(4,), emitters=sources).identity()

    identify(lambda rng, shape: 10 * (rng.random(shape) < 0.01))  # rare bursts, of unit power
    with pytest.warns(UserWarning, match=r"mean power of (5|4\.9|5\.0)"):
        identify(lambda rng, shape: rng.choice([-3, -1, 1, 3], shape))


@pytest.mark.parametrize(
    ("noise", "covariance"),
    [
        (Nonuniform(20), np.diag([1, 10, 100]) / 37),
        (Nonuniform(powers=[4, 1, 1]), np.diag([2, 0.5, 0.5])),
        (Correlated(0.8), 0.8 ** abs(np.subtract.outer(range(3), range(3)))),
    ],
)
def test_coloured_noise_has_its_covariance(noise, covariance):
    x = measured(3, 500, 60, snr_db=-300, noise=noise)
    assert_allclose(np.einsum("tmn,tkn->mk", x, x.conj()) / 30000, covariance, atol=0.04)
    assert abs(np.mean(x[..., 1:] * x[..., :-1].conj())) < 0.02


def test_in_sliding_windows_the_noise_follows_the_elements():
    batch, scene = first_trials(6, -300, 1000, noise=Nonuniform(powers=[1, 1, 1, 7, 1, 1]))
    powers = np.mean(abs(batch.matrices[:, 0]) ** 2, axis=0)
    assert_allclose(powers, np.where(scene.schedule.element == 3, 3.5, 0.5), rtol=0.15)
    assert Simulation((6,), (0,), noise=Nonuniform(powers=[1] * 6)).identity()


def tilt(rng, response, angle_deg, slope=0.01):
    response *= 1 + slope * angle_deg[:, None]
    angle_deg += 1000
    return response


def test_a_plain_function_changes_the_response_but_not_the_truth():
    batch, _ = first_trials(5, 0, 9, noise=silence, impairments={"it": partial(tilt, slope=0.02)})
    plain, _ = first_trials(5, 0, 9, noise=silence)
    assert_array_equal(batch.true_deg, plain.true_deg)
    gains = 1 + 0.02 * plain.true_deg[:, None, None, None]
    assert_allclose(batch.matrices, plain.matrices * gains)


def test_a_function_may_be_written_for_the_runs_own_size():
    assert Simulation(
        (5,), (0,), impairments={"it": lambda rng, response: np.eye(5) @ response}
    ).identity()


def test_a_function_of_x_sees_the_noise_and_the_schedules_shape():
    assert_array_equal(
        measured(impairments={"it": lambda rng, x: x[:, :, ::-1]}, **BAND),
        measured(**BAND)[:, :, ::-1],
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"impairments": {"it": lambda rng, a: a}}, r"must begin with the arguments \(rng, resp"),
        ({"impairments": {"it": lambda rng, x: None}}, "impairments.it must return complex"),
        ({"impairments": {"it": lambda rng, response: response[0]}}, "of the shape it is given"),
        ({"impairments": {"it": lambda rng, signal: signal * np.nan}}, "NaN or infinity"),
        ({"impairments": {"it": lambda rng, positions: 1j * positions}}, "must return real"),
        ({"emitters": Sources(waveform=lambda rng, shape: np.ones(4))}, "sources.waveform must"),
        (
            {
                "emitters": Sources(
                    waveform=lambda rng, shape: np.random.default_rng().random(shape)
                )
            },
            "same seed",
        ),
        ({"emitters": Sources(range=1)}, "lies within the array"),
        ({"noise": Nonuniform(powers=[1, 2])}, "lists 2 values, but there are 5"),
        ({"impairments": {"it": Quantization()}, **BAND}, "acts on samples in time"),
        ({"impairments": {"it": ef.trials.PhaseDrift()}, **BAND}, "in a wideband scene"),
    ],
)
def test_a_faulty_model_is_refused_before_any_work(settings, message):
    with pytest.raises(ValueError, match=message):
        Simulation((5,), (0,), snapshots=(4,), **settings).identity()


@pytest.mark.parametrize("schedule", [{}, {"snapshots": (4,)}], ids=["sliding", "snapshots"])
def test_an_unknown_number_changes_what_is_told_but_not_the_trials(schedule):
    told, _ = first_trials(6, 0, 5, **schedule)
    untold, scene = first_trials(6, 0, 5, emitters=Sources(known=False), **schedule)
    assert not scene.sources_known
    assert_array_equal(untold.matrices, told.matrices)
    assert untold.per_trial.keys() == told.per_trial.keys()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"snapshots": (4,)},
        {"snapshots": (4,), **BAND},
        {"schedule": "bluetooth", "signal": "tone"},
    ],
    ids=["sliding", "snapshots", "wideband", "switched"],
)
def test_no_source_leaves_the_noise_alone(settings):
    impairments = {"a": ef.trials.SecondPath(), "b": MutualCoupling(), "c": PositionError()}
    nobody = Sources(0, separation_deg=5, known=False)
    batch, _ = first_trials(6, 0, 5, emitters=nobody, impairments=impairments, **settings)
    noisy, signal = (
        first_trials(6, 0, 5, **settings, **more)[0] for more in ({}, {"noise": silence})
    )
    assert_allclose(batch.matrices, noisy.matrices - signal.matrices, atol=1e-12)
    assert (batch.true_deg.shape, batch.per_trial) == ((5, 0), {})
