import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy.io import loadmat

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._simulate import training_data

SCENES = {
    "paper": {"elements": 8, "snr_db": [0, 10]},
    "snapshots": {"elements": 6, "snapshots": 9, "array": "circular", "sources.count": 2},
    "recording": {"experiment": "uav_synthetic", "faults.mode": "mask"},
}


def checksum(x, sources, array, schedule, mask=None):
    """Angles that depend on every entry of the measurement."""
    return np.full(sources, abs(x.sum() if mask is None else x[mask].sum()) % 60)


@pytest.mark.slow
@pytest.mark.parametrize("scene", SCENES)
def test_they_are_the_trials_of_the_run(tmp_path, monkeypatch, scene):
    monkeypatch.setattr("evalframe.analysis.write_report", lambda *_, **__: [])
    settings = {**SCENES[scene], "trials": 12, "cluster": "serial", "output": tmp_path}
    ef.run({**settings, "estimators": [checksum]})
    results, trials = ef.load(tmp_path), ef.simulate(settings)
    for name in trials.data_vars.keys() & results.data_vars.keys() | {"true_deg"}:
        xr.testing.assert_equal(trials[name], results[name])
    x = trials["x"].where(trials["mask"], 0) if "mask" in trials else trials["x"]
    difference = results["estimate_deg"] - abs(x.sum(x.dims[-2:])) % 60
    assert abs((difference + 180) % 360 - 180).max(skipna=False) < 1e-9


def test_arrays_and_schedules_may_be_given_as_objects():
    array, schedule = ef.Array.circular(3, 0.3), ef.Schedule([[0, 0, 0], [1, 2, 1]], [0, 1, 3])
    settings = {"array": array, "schedule": schedule, "signal": "tone", "snr_db": 0, "trials": 2}
    trials = ef.simulate(settings)
    assert trials["x"].shape == (1, 1, 2, 2, 3)
    assert ef.Array(trials["positions"]) == array
    assert ef.Schedule(trials["schedule_element"], trials["schedule_time"]) == schedule


def hum(rng, shape, depth=1):
    return depth * np.exp(2j * np.pi * rng.random(shape))


def test_a_noise_function_is_titled_by_its_name():
    trials = ef.simulate({"noise": hum, "elements": 4, "snr_db": -300, "trials": 2})
    assert trials.attrs["title"] == "synthetic data, hum noise"
    np.testing.assert_allclose(abs(trials["x"]), 1)


def test_the_dataset_describes_the_measurement():
    settings = {"schedule": "bluetooth", "array": "circular", "elements": 5}
    trials = ef.simulate({**settings, "snr_db": 200, "trials": 3, "sources.frequency": 0.1})
    steering = ef.Array(trials["positions"]).steering(trials["true_deg"])
    tone = np.exp(0.2j * np.pi * trials["schedule_time"].values)
    ratio = trials["x"].values / (steering[..., trials["schedule_element"]] * tone)
    np.testing.assert_allclose(ratio / ratio[..., :1], 1)
    assert "synthetic" in trials.attrs["title"]


@pytest.mark.parametrize(("name", "read"), [("t.MAT", loadmat), ("new/t.npz", np.load)])
def test_files_hold_the_same(tmp_path, capsys, name, read):
    settings = ["experiment=uav_synthetic", "lines.combine=median", "trials=3"]
    assert main(["simulate", settings[0], "--out", str(tmp_path / name), *settings[1:]]) == 0
    assert "3 trial x 5 line x 4 rf_chain x 5 window" in capsys.readouterr().out
    with (tmp_path / name).open("rb") as file:
        saved = dict(read(file))
    trials = ef.simulate(settings)
    for key in ("x", "true_deg", "schedule_element"):
        assert_array_equal(saved[key], trials[key].values, strict=True)
    assert saved["recording"].item() == "hover"
    assert [path.name for path in (tmp_path / name).parent.iterdir()] == [(tmp_path / name).name]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out t.npz", "one size at a time, such as elements=8"),
        ("--out t.npz elements=8 snapshots=[5,9]", "such as snapshots=5"),
        ("--out t.npz elements=128 trials=1e6", "at most 2 GiB"),
        ("--out t.csv", ".mat or .npz"),
    ],
)
def test_refusals_write_nothing(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_nearest_neighbour_model_has_not_seen_the_test_trials():
    settings = {"elements": 8, "snr_db": 0, "noise": "gaussian", "trials": 200}
    training = training_data(settings).squeeze()
    for seed in (0, 1):
        test = ef.simulate({**settings, "seed": seed}).squeeze()
        distance = np.linalg.norm(test["x"].values[:, None] - training["x"].values, axis=(2, 3))
        errors = abs(training["true_deg"].values[distance.argmin(axis=1)] - test["true_deg"].values)
        assert errors.min() > 0
        assert 1 < np.median(errors) < 10
    assert not np.isin(
        training_data({**settings, "seed": 1})["true_deg"], training["true_deg"]
    ).any()


def test_training_data_that_would_give_the_answer_away():
    with pytest.raises(ValueError, match="second dataset"):
        training_data({"experiment": "uav_synthetic"})
    with pytest.warns(UserWarning, match="same true angles"):
        training_data({"elements": 8, "angles": 10, "trials": 2})


def test_the_command_writes_training_data(tmp_path):
    settings = ["elements=8", "trials=3"]
    assert main(["simulate", *settings, "--training", "-o", str(tmp_path / "t.npz")]) == 0
    with np.load(tmp_path / "t.npz") as saved:
        assert_array_equal(saved["x"], training_data(settings)["x"])
        assert saved["training"] == 1


SMALL = {"noise": "gaussian", "snapshots": 6, "snr_db": 300, "trials": 3, "angles": [-40, 40]}
GAINS = np.array([1, 0.5j, -2, 1 + 1j])


def test_an_array_with_a_response_may_be_an_object_a_file_or_a_key(tmp_path, monkeypatch):
    monkeypatch.setenv("EVALFRAME_CACHE", str(tmp_path))
    array = ef.Array.line(4).with_response(GAINS)
    array.save(tmp_path / "saved.npz")
    np.save(tmp_path / "gains.npy", GAINS)
    plain = ef.simulate({**SMALL, "elements": 4})
    for given in (
        {"array": array},
        {"array": tmp_path / "saved.npz"},
        {"array.response": tmp_path / "gains.npy"},
        {"array.response": GAINS},
    ):
        trials = ef.simulate(SMALL | given)
        np.testing.assert_allclose(trials["x"], GAINS[:, None] * plain["x"])


def test_a_band_in_metres_is_that_in_wavelengths():
    band = {**SMALL, "elements": 4, "bandwidth": 0.5, "bins": 3}
    trials = ef.simulate(band | {"array": {"speed": 340, "frequency": 1700}, "spacing": 0.1})
    assert trials["x"].dims[-3:] == ("element", "bin", "frame")
    np.testing.assert_allclose(trials["schedule_frequency"], [0.75, 1, 1.25])
    np.testing.assert_allclose(trials["x"], ef.simulate(band)["x"])
    with pytest.raises(ValueError, match="give spacing in metres"):
        ef.simulate(band | {"array": {"speed": 340, "frequency": 1700}})
    with pytest.raises(ValueError, match=r"needs array\.frequency"):
        ef.simulate(band | {"array.speed": 340, "spacing": 0.1})


def clipped(rng, x, level=1):
    return x / np.maximum(abs(x) / level, 1)


def level(rng, shape, height=1):
    return np.full(shape, height)


def test_a_users_impairment_and_waveform_take_parameters_and_enter_the_identity():
    settings = {**SMALL, "elements": 4, "sources.waveform": level, "impairments.mine": clipped}
    changes = (
        {"impairments.mine.level": 1e20},
        {"impairments.mine.level": 1e20, "sources.waveform.height": 2},
    )
    with pytest.warns(UserWarning, match="mean power of 4 and not 1"):
        drawn = [ef.simulate(settings | change) for change in ({}, *changes)]
    for trials, modulus in zip(drawn, (1, 1e15, 2e15), strict=True):
        np.testing.assert_allclose(abs(trials["x"]), modulus)
    assert len({trials.attrs["settings"] for trials in drawn}) == 3
