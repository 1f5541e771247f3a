import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evalframe.model._line import LineArray
from evalframe.simulation._faults import Faults
from tests.readers.sounder_writer import Radio
from tests.readers.writers import WRITERS, pairs, samples, write_sigmf
from tests.trials.recorded import (
    assert_plane_waves,
    describe,
    matrices,
    opened,
    phasors,
    steering,
    wave,
)


def numbered(count, elements=6):
    """The real part is the snapshot's number, the imaginary part the element's plus one."""
    return np.add.outer(1j * np.arange(1, elements + 1), np.arange(count))


def grid_wave(azimuth_deg, elevation_deg, row_spacing=0.5, column_spacing=0.5):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    row, column = np.indices((5, 8))
    path = column * row_spacing * np.sin(azimuth) * np.cos(elevation)
    path += row * column_spacing * np.sin(elevation)
    return np.exp(-2j * np.pi * path)[..., None] * phasors(40)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_trials(tmp_path, name):
    write, options = WRITERS[name]
    write(tmp_path / name, samples())
    expected = matrices(opened(describe(tmp_path, samples(), samples=[5, 45])))
    path = describe(tmp_path, path=name, samples=[5, 45], **options)
    assert_array_equal(matrices(opened(path)), expected)


def test_every_layout_gives_the_same_trials(tmp_path):
    x = samples()
    expected = matrices(opened(describe(tmp_path, x)))
    for index, stream in enumerate(x):
        pairs(stream).tofile(tmp_path / f"{index}.dat")
        np.save(tmp_path / f"{index}.npy", stream[:, None])
    x.T.astype("<c8").tofile(tmp_path / "turns.dat")
    write_sigmf(tmp_path / "x.sigmf-meta", x)
    for stored, keys in [
        (x.T, {"axes": ["sample", "element"]}),
        (x[None], {}),
        (pairs(x), {}),
        (x[[2, 0, 3, 1, 1]], {"ports": [1, 3, 0, 2]}),
        (None, {"path": [f"{index}.dat" for index in range(4)], "dtype": "int16"}),
        (None, {"path": [f"{index}.npy" for index in range(4)]}),
        (None, {"path": "turns.dat", "dtype": "complex64", "channels": 4}),
        (None, {"path": "x.sigmf-meta"}),
    ]:
        assert_array_equal(matrices(opened(describe(tmp_path, stored, **keys))), expected)


def test_windows_from_one_snapshot(tmp_path):
    path = describe(tmp_path, numbered(40), samples=[10, 15])
    x = matrices(opened(path, rf_chains=2), stop=100)[:, 0]
    assert (x.imag - 1 == np.add.outer(range(2), range(5))).all()
    assert (x.real == x.real[:, :1, :1]).all()
    assert set(x.real.ravel()) == set(range(10, 15))


@pytest.mark.parametrize("step", [None, 1, 3])
def test_windows_as_recorded_follow_one_another(tmp_path, step):
    path = describe(tmp_path, numbered(12), window_step=step)
    x = matrices(opened(path, windows="recorded"), stop=300)[:, 0]
    assert (x.imag - 1 == np.add.outer(range(3), range(4))).all()
    assert (x.real == x.real[:, :1]).all()
    assert set(x.real.ravel()) == set(range(12))
    gaps = np.unique(np.diff(x.real))
    assert gaps.tolist() == [step] if step else gaps[0] == 1 and len(gaps) > 5


def test_aligning_restores_the_model_that_recorded_windows_break(tmp_path):
    x = wave()
    x[5] = 100 * phasors(40, seed=1)
    path, kept = describe(tmp_path, x, dead=[5]), Faults(mode="recorded")
    assert_plane_waves(matrices(opened(path, windows="aligned", faults=kept))[..., :3], 20)
    recorded = matrices(opened(path, windows="recorded", faults=kept))
    assert np.abs(recorded[..., 1, 0] - recorded[..., 0, 1]).mean() > 1


@pytest.mark.parametrize("windows", ["snapshot", "aligned"])
def test_a_trial_does_not_depend_on_the_block(tmp_path, windows):
    path = describe(tmp_path, grid_wave(20, 0), axes=["row", "column", "sample"], dead=[[1, 2]])
    dataset = opened(path, windows=windows)
    whole = matrices(dataset, 0, 2100)
    for start, stop in [(0, 1), (7, 30), (1000, 2060)]:
        assert_array_equal(matrices(opened(path, windows=windows), start, stop), whole[start:stop])
    assert not np.array_equal(matrices(opened(path, windows=windows, seed=1)), whole[:30])


def test_snapshots_with_nan_are_skipped_and_counted(tmp_path):
    x = numbered(300_000)  # several stretches
    good = [5, 90_000, 90_001, 299_999]
    x[2] = np.where(np.isin(np.arange(x.shape[1]), good), x[2], np.nan)
    x[:, 7] = 0
    dataset = opened(describe(tmp_path, x))
    assert dataset.cell("a").facts() == {
        "skipped_snapshots": 299_996,
        "usable_snapshots": 4,
        "snapshots_per_trial": 1,
    }
    assert set(matrices(dataset).real.ravel()) == set(good)
    assert opened(describe(tmp_path, dead=[2])).cell("a").facts()["skipped_snapshots"] == 1


@pytest.mark.parametrize("combine", ["single", "median"])
@pytest.mark.parametrize(
    ("along", "angle_deg", "spacing", "lines"),
    [("rows", 33.825845, 0.4, 5), ("columns", 30, 0.3, 8)],
)
def test_lines_of_a_rectangular_array(tmp_path, along, angle_deg, spacing, lines, combine):
    x = grid_wave(40, 30, 0.4, 0.3).transpose(2, 1, 0)
    keys = {"angle_deg": 40, "elevation_deg": 30, "spacing": {"rows": 0.4, "columns": 0.3}}
    path = describe(tmp_path, x, axes=["sample", "column", "row"], **keys)
    dataset = opened(path, lines_along=along, lines_combine=combine)
    cell = dataset.cell("a")
    assert (cell.draws.truth[0, 0], cell.scene.line.spacing) == pytest.approx((angle_deg, spacing))
    assert matrices(dataset).shape[1] == (lines if combine == "median" else 1)
    assert_plane_waves(matrices(dataset), angle_deg, spacing)


def test_a_line_with_one_healthy_element_is_left_out(tmp_path):
    x = np.arange(1, 4)[:, None, None] * numbered(1, elements=3)
    path = describe(tmp_path, x, axes=["row", "column", "sample"], dead=[[1, 0], [1, 2]])
    with pytest.warns(UserWarning, match=r"the rows \[1\] have fewer than 2 healthy"):
        assert set(matrices(opened(path))[:, 0, 0, 0]) == {1j, 3j}


@pytest.mark.parametrize("gains", [False, True])
@pytest.mark.parametrize("kind", ["samples", "path", "given"])
def test_calibration(tmp_path, kind, gains):
    receivers = phasors(6, seed=2) * (np.linspace(0.5, 2, 6) if gains else 1)
    x = receivers[:, None] * np.hstack([wave(-35), wave(20)])
    np.save(tmp_path / "reference.npy", x[:, :40])
    calibration = {
        "samples": {"samples": [0, 40], "angle_deg": -35, "gains": gains},
        "path": {"path": "reference.npy", "angle_deg": -35, "gains": gains},
        "given": {
            "phases_deg": np.angle(receivers, deg=True).tolist(),
            "gains": np.abs(receivers).tolist() if gains else None,
        },
    }[kind]
    path = describe(tmp_path, x, samples=[40, None], calibration=calibration)
    assert_plane_waves(matrices(opened(path)), 20)


def test_doubtful_calibrations_warn(tmp_path):
    x, calibration = wave(count=400), {"samples": [0, 200], "angle_deg": 20}
    with pytest.warns(UserWarning, match="overlap those of its calibration"):
        opened(describe(tmp_path, x, calibration=calibration))
    x[4] = phasors(400, seed=1)
    with pytest.warns(UserWarning, match=r"elements \[4\] barely hear"):
        opened(describe(tmp_path, x, samples=[200, 400], calibration=calibration))


@pytest.mark.parametrize("mode", ["noise", "mask", "recorded"])
def test_dead_elements(tmp_path, mode):
    x = 3 * wave()
    x[2] = 0.5
    dataset = opened(describe(tmp_path, x, dead=[2]), faults=Faults(alpha_db=10, mode=mode))
    [batch] = dataset.cell("a").block(0, 1000).batches()
    dead = np.add.outer(range(3), range(4)) == 2
    power = np.abs(batch.matrices[:, 0]) ** 2
    assert_allclose(power[:, ~dead], 9)
    assert power[:, dead].mean() == pytest.approx(0.25 if mode == "recorded" else 90, rel=0.06)
    assert (batch.mask == ~dead).all() if mode == "mask" else batch.mask is None


def test_the_command_line_wins_over_the_descriptor(tmp_path):
    path = describe(tmp_path, wave(), spacing=0.3, sector=[0, 30], dead=[1])
    assert opened(path).cell("a").scene.line == LineArray(0.3, (0, 30))
    dataset = opened(path, spacing=0.5, sector=(-40, 40), faults=Faults((5,)))
    assert dataset.cell("a").scene.line == LineArray(0.5, (-40, 40))
    assert_plane_waves(matrices(dataset)[..., :3], 20)


def test_a_sounder_run_with_two_polarisations(tmp_path):
    radio, ports = Radio(), np.random.default_rng(0).permutation(8).reshape(2, 4)
    receivers, delays = phasors(16, seed=3), np.random.default_rng(4).uniform(13, 49, 16)
    for name, angle_deg in (("source", 20), ("reference", -10)):
        channels = np.zeros((6, 16), complex)
        channels[:, 2 * ports] = steering(50, 4)
        channels[:, 2 * ports + 1] = steering(angle_deg, 4)
        channels[0] = 0
        slots = radio.receive(channels * receivers * phasors((6, 1)), delays, 7000, noise=0.001)
        for first in (0, 10):
            part = slots[:, first : first + 10]
            radio.write(
                tmp_path / f"{name}{first}.hdf5", part, frames=9, per_radio=2, ports=(first, 16)
            )
    keys = {
        "path": ["source10.hdf5", "source0.hdf5"],
        "ports": ports.tolist(),
        "polarisation": "B",
        "spacing": 0.5,
        "calibration": {"path": ["reference0.hdf5", "reference10.hdf5"], "angle_deg": -10},
    }
    dataset = opened(describe(tmp_path, **keys))
    assert_plane_waves(matrices(dataset), 20, atol=0.01)
    assert dataset.cell("a").facts()["skipped_snapshots"] == 4
    for key in ("ports", "polarisation", "spacing"):
        with pytest.raises(ValueError, match=key):
            opened(describe(tmp_path, **keys | {key: None}))
    with pytest.warns(UserWarning, match="angles need a calibration"):
        opened(describe(tmp_path, **keys | {"calibration": None}))


@pytest.mark.parametrize(
    ("x", "keys", "settings", "message"),
    [
        (wave(count=2000).T, {}, {}, "axes are probably swapped"),
        (grid_wave(0, 0), {}, {}, "5 x 8 x 40, which does not fit the axes element, sample"),
        (wave()[0], {}, {}, "one file per element"),
        (wave().real, {}, {}, "holds real numbers"),
        (wave()[:2], {}, {}, "a line of 2 elements"),
        (wave() * np.nan, {}, {}, "every snapshot holds NaN"),
        (wave() * np.c_[[1, 1, np.nan, 1, 1, 1]], {}, {}, r"\[2\] hold NaN .* list them as dead"),
        (wave(), {"samples": [0, 41]}, {}, "goes past the end"),
        (wave(), {"dead": [6]}, {}, "indices are 0 to 5"),
        (wave(), {"ports": [0, 1, 1]}, {}, "includes 1 twice"),
        (wave(), {"path": ["x.npy", "x.npy"]}, {}, "listed twice"),
        (wave(), {"calibration": {"phases_deg": [0, 1]}}, {}, "a value for each element"),
        (wave(), {"sector": [-10, 10]}, {}, "not within sector"),
        (wave(), {"window_step": 20}, {"windows": "aligned"}, "span 61 snapshots, and it has 40"),
        (wave(), {}, {"rf_chains": 6}, "use from 2 to 5"),
        (wave(), {}, {"lines_along": "columns"}, "no columns"),
        (grid_wave(0, 0), {"axes": "row column sample"}, {"lines_along": "columns"}, "elevation"),
        (grid_wave(0, 0), {"axes": "row column sample", "dead": [3]}, {}, r"\[row, column\] pairs"),
    ],
)
def test_recordings_that_do_not_fit(tmp_path, x, keys, settings, message):
    with pytest.raises(ValueError, match=f"recording 'a': .*{message}"):
        opened(describe(tmp_path, x, **keys), **settings)


def test_one_short_file_among_several(tmp_path):
    for index, stream in enumerate(wave(elements=3)):
        stream[: 30 if index == 1 else None].astype("<c8").tofile(tmp_path / f"{index}.cf32")
    with pytest.raises(ValueError, match=r"1\.cf32 has 30 samples and another file has 40"):
        opened(describe(tmp_path, path=["0.cf32", "1.cf32", "2.cf32"]))


def test_a_file_that_changes_during_a_run_is_refused(tmp_path):
    dataset = opened(describe(tmp_path, wave()))
    np.save(tmp_path / "x.npy", wave(count=41))
    with pytest.raises(ValueError, match="changed while it was in use"):
        matrices(dataset)


@pytest.mark.slow
def test_a_large_recording_is_neither_loaded_nor_sent(tmp_path):
    with (tmp_path / "x.cf32").open("wb") as file:
        for _ in range(16):
            file.write(wave(elements=8, count=2**17).T.astype("<c8").tobytes())
    calibration = {"samples": [0, 2**20], "angle_deg": 0}
    keys = {"path": "x.cf32", "channels": 8, "samples": [2**20, None], "calibration": calibration}
    tracemalloc.start()
    try:
        block = opened(describe(tmp_path, **keys)).cell("a").block(0, 1000)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < (tmp_path / "x.cf32").stat().st_size / 3
    (tmp_path / "x.cf32").unlink()
    sent = pickle.dumps(block)
    assert len(sent) < 1000 * 100  # a trial's snapshot is 64 bytes
    assert_plane_waves(next(pickle.loads(sent).batches()).matrices, 0)


def test_headings_that_say_i_and_q_need_no_dtype(tmp_path):
    x = wave(elements=3)
    header = "Q0,Q1,Q2,I0,I1,I2"
    np.savetxt(tmp_path / "x.csv", np.vstack([x.imag, x.real]).T, "%.9f", ",", header=header)
    path = describe(tmp_path, path="x.csv", axes=["sample", "element"])
    assert_plane_waves(matrices(opened(path)), 20)
