"""`calibrate` and its command, on synthetic arrays and on the USRP captures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe import Array, Covariance, estimate_directions
from evalframe.cli._main import main
from evalframe.doa import calibrate
from evalframe.doa._calibration import _fits, _Prior
from tests.doa.scenes import normal

LINE, ANGLES = Array.line(8), np.linspace(-60, 60, 13)


def imperfect(array, seed=0, coupling=0.3):
    """Coupling that falls with distance, and errors of 1 dB and 10 degrees."""
    rng, size = np.random.default_rng(seed), len(array)
    distance = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    distance[distance == 0] = np.inf
    mutual = coupling * distance.min() / distance * np.exp(2j * np.pi * rng.random((size, size)))
    gains = 10 ** (rng.normal(0, 1, size) / 20) * np.exp(1j * np.radians(rng.normal(0, 10, size)))
    return array.with_response(gains[:, None] * (np.eye(size) + mutual))


def recorded(array, angles, elevations=0, snr_db=20, snapshots=100):
    """A measurement for each row of ``(G,)`` or ``(G, K)`` angles."""
    rng = np.random.default_rng(1)
    steering = array.steering(angles, elevations).reshape(len(angles), -1, len(array)).mT
    x = steering @ normal(rng, len(angles), steering.shape[2], snapshots)
    return x + normal(rng, *x.shape) * 10 ** (-snr_db / 20)


def errors_of_pairs(actual, arrays, trials=300):
    """The root-mean-square error of ``ml`` by each array, for two sources at 5 dB."""
    angles = np.random.default_rng(2).uniform(-50, 30, (trials, 1)) + np.array([0, 20])
    x = recorded(actual, angles, snr_db=5, snapshots=50)
    found = [estimate_directions(x, 2, each, "snapshots", method="ml") for each in arrays]
    return [np.sqrt(np.mean((each.angle_deg - angles) ** 2)) for each in found]


def test_a_calibrated_array_is_nearly_as_good_as_the_true_one():
    actual = imperfect(LINE)
    array = calibrate(recorded(actual, ANGLES), ANGLES, LINE)
    nominal, learnt, true = errors_of_pairs(actual, [LINE, array, actual])
    assert learnt < 1.2 * true < nominal / 3
    assert "It helps" in str(array.validation)


def test_gains_are_found_exactly_from_one_direction_or_with_a_dead_element():
    gains = np.array([1, 2j, 0, -0.5, 1 + 1j])
    circle = Array.circular(5, 0.4)
    for angles, elevations in [([20], 0), ([20, 130, -90, 0], [0, 30, 60, 90])]:
        x = recorded(circle.with_response(gains), angles, elevations, snr_db=np.inf)
        array = calibrate(x, angles, circle, "gains", elevation_deg=elevations)
        assert_allclose(array.matrix / array.matrix[0, 0], np.diag(gains), atol=1e-7)
        assert np.isnan(array.validation.error_deg[-1])


def test_the_fit_minimises_the_stated_cost():
    """With the scales c of unit norm, the cost is |c v - C a|^2 plus the coupling's penalty."""
    rng = np.random.default_rng(0)
    seen, nominal, prior = np.linalg.qr(normal(rng, 6, 3, 1)).Q[..., 0], normal(rng, 6, 3), 0.5

    def cost(matrix):
        fitted = nominal @ matrix.T
        penalty = np.sum(np.abs(matrix - np.diag(np.diag(matrix))) ** 2) / prior
        return (
            1 - 2 * np.linalg.norm(np.vecdot(seen, fitted)) + np.sum(np.abs(fitted) ** 2) + penalty
        )

    [(_, matrix)] = _fits(seen, nominal, _Prior(np.full((3, 3), 2), [prior / 2]))
    assert cost(matrix) < min(cost(matrix + 1e-3 * step) for step in normal(rng, 200, 3, 3))


def test_each_error_is_that_of_a_calibration_without_its_direction():
    line, angles = Array.line(4), np.array([-50, -20, 0, 0, 25, 55])
    x = recorded(imperfect(line), angles)
    validation = calibrate(x, angles, line).validation
    others = calibrate(x[angles != 0], angles[angles != 0], line, "coupling")
    for array, errors in [
        (others, validation.error_deg),
        (line, validation.uncalibrated_error_deg),
    ]:
        found = estimate_directions(x[2:4], 1, array, "snapshots", method="ml")
        assert_allclose(errors[2:4], found.angle_deg[:, 0], atol=1e-3)


def test_snapshots_of_any_length_and_scale_and_covariances_give_one_result():
    line, angles = Array.line(4), ANGLES[::2]
    x = recorded(imperfect(line), angles)
    wanted, matrices = calibrate(x, angles).matrix, x @ x.conj().mT
    ragged = [np.tile(one, 1 + g) * 1e20**g for g, one in enumerate(x)]
    for given in (ragged, Covariance(matrices, 100), [Covariance(one, 100) for one in matrices]):
        assert_allclose(calibrate(given, angles).matrix, wanted, atol=1e-6)


def test_it_warns_where_it_does_harm():
    angles = ANGLES[::3]
    x = recorded(LINE, angles + np.array([0, 0, 6, 0, 0]))  # one angle was noted wrongly
    with pytest.warns(UserWarning, match="worse than none"):
        array = calibrate(x, angles, LINE, "gains")
    assert "It helps" not in str(array.validation)


def test_it_names_a_recording_that_lies_outside_the_beam_of_its_angle():
    x = recorded(imperfect(LINE), ANGLES)
    with pytest.warns(UserWarning, match="outside the beam .* that of 42 degrees"):
        calibrate(x, np.r_[ANGLES[:3], 42, ANGLES[4:]], LINE)
    for angles in (np.random.default_rng(0).permutation(ANGLES), np.radians(ANGLES)):
        with pytest.warns(UserWarning, match="outside the beam"):
            calibrate(x, angles, LINE, "gains")


def test_it_warns_of_angles_with_the_wrong_sign():
    with pytest.warns(UserWarning, match="opposite angles"):
        calibrate(recorded(imperfect(LINE), ANGLES[::2]), -ANGLES[::2], LINE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "gain"}, "did you mean 'gains'"),
        ({"angle_deg": [0, 10]}, "3 recordings need 3 angles"),
        ({"angle_deg": [0, 10, 370]}, "at least 3 directions, got 2"),
        ({"angle_deg": [0, 10, 120]}, "120 is outside the sector"),
        ({"elevation_deg": 100}, "from -90 to 90"),
        ({"array": Array.line(5)}, "has 5 elements"),
        ({"x": np.ones((3, 4))}, r"x\[..., None\]"),
        ({"x": np.ones((3, 4, 2)) * [[[1]], [[np.nan]], [[1]]]}, r"x\[1\] holds NaN"),
        ({"x": np.ones((1001, 4, 1))}, "Array.measured"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(**{"x": np.ones((3, 4, 2)), "angle_deg": [0, 10, 20]} | arguments)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = recorded(imperfect(Array.line(4)), ANGLES[::3])
    rows = []
    for g, one in enumerate(x):
        np.save(f"{g}.npy", one)
        rows.append(f"  - {{name: r{g}, path: {g}.npy, angle_deg: {ANGLES[3 * g]}}}\n")
        for m, element in enumerate(one):
            element.tofile(f"{g}_{m}.dat")
    head = "name: turns\nsynthetic: true\naxes: [element, sample]\nrecordings:\n"
    (tmp_path / "turns.yaml").write_text(head + "".join(rows))
    return x


NAMES, RAW = "0.npy 1.npy 2.npy 3.npy 4.npy", " ".join(f"{g}_{m}.dat" for g, m in np.ndindex(5, 4))


@pytest.mark.parametrize(
    "words",
    [
        f"{NAMES} --angles -60 -30 0 30 60 --axes element,sample",
        f"{RAW} --angles=-60,-30,0,30,60 --dtype complex128",
        "--dataset turns.yaml",
    ],
)
def test_the_command_saves_what_the_function_returns(files, words, capsys):
    assert main(["calibrate", "--output", "array.npz", *words.split()]) == 0
    wanted, printed = calibrate(files, ANGLES[::3]), capsys.readouterr().out
    assert_allclose(Array.load("array.npz").steering(13), wanted.steering(13), atol=1e-6)
    assert str(wanted.validation) in printed
    assert ("synthetic" in printed) == ("dataset" in words)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("0.npy", "a file for each of the --angles"),
        ("0.npy 1.npy --angles 0 1 2", "3 angles need 3 files"),
        ("0.npy --angles 0 --elevations 0 1", "elevations or one"),
        ("--dataset turns.yaml --samples 0:9", "all that --samples would"),
        ("--dataset turns.yaml --output 0.npy", "is no saved array"),
    ],
)
def test_the_command_refuses_by_name_and_loses_nothing(files, words, message, capsys):
    assert main(["calibrate", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert_allclose(np.load("0.npy"), files[0])


@pytest.mark.filterwarnings("ignore:.*swapped")
def test_the_command_asks_which_axis_holds_the_elements(files, capsys):
    np.save("turned.npy", files[0].T)
    assert main(["calibrate", "turned.npy", "--angles", "0"]) == 2
    assert "--axes sample,element" in capsys.readouterr().err


def test_the_usrp_captures(outside_data, capsys):
    assert main(["calibrate", "--dataset", str(outside_data / "usrp_ula4/dataset.yaml")]) == 0
    assert "1.40 degrees with the calibration, and 1.96 without" in capsys.readouterr().out
