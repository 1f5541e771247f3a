"""Recordings as snapshots, whole arrays and switched packets, and the tables that describe them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from evalframe import Array, Schedule
from evalframe.model._array_files import read_array_file
from evalframe.model._families import ArrayFamily
from evalframe.model._parsing import parse_array, read_schedule
from evalframe.simulation._faults import Faults
from tests.readers.writers import pairs
from tests.trials.recorded import describe, matrices, opened, phasors, wave

SWITCHED = {"element": [0, 0, 1, 2, 3, 1], "time": [0, 1, 3, 5, 7, 9]}
PACKETS = {"schedule": SWITCHED, "signal": "tone"}
CORNER = [[0, 0], [0.5, 0], [0, 0.25], [1.5, -1]]


def first_batch(dataset):
    cell = dataset.cell("a")
    return next(cell.block(0, 50).batches()), cell.scene


def test_a_trial_takes_consecutive_usable_snapshots(tmp_path):
    x = np.add.outer(1j * np.arange(1, 3), np.arange(12))  # two elements are enough
    x[0, 4] = np.nan
    dataset = opened(describe(tmp_path, x), snapshots=3)
    usable = np.delete(x, 4, axis=1)
    expected = {usable[:, start : start + 3].tobytes() for start in range(9)}
    assert {trial.tobytes() for trial in matrices(dataset, stop=200)} == expected
    facts = dataset.cell("a").facts()
    assert (facts["usable_snapshots"], facts["snapshots_per_trial"]) == (11, 3)
    assert_array_equal(matrices(opened(describe(tmp_path, schedule="snapshots")))[0, 0], usable)


@pytest.mark.parametrize(
    ("settings", "shape"),
    [({}, (6, 7)), ({"snapshots": 2}, (6, 2)), ({"schedule": "sliding"}, (3, 4))],
)
def test_the_command_line_chooses_the_schedule(tmp_path, settings, shape):
    assert matrices(opened(describe(tmp_path, wave(), snapshots=7), **settings)).shape[2:] == shape


def test_a_whole_rectangle_is_calibrated_and_masked(tmp_path):
    array = Array.rectangular(3, 4, (0.3, 0.4))
    directions = np.repeat([[-20, 10], [35, 25]], 40, axis=0).T
    x = (array.steering(*directions).T * phasors((12, 1), seed=1) * phasors(80)).reshape(3, 4, 80)
    x[1, 2] = np.nan
    keys = {
        "axes": ["row", "column", "sample"],
        "spacing": {"rows": 0.4, "columns": 0.3},
        "calibration": {"samples": [0, 40], "angle_deg": -20, "elevation_deg": 10},
        "samples": [40, 80],
        "dead": [[1, 2]],
    }
    path = describe(tmp_path, x, angle_deg=35, elevation_deg=25, **keys)
    settings = {"array": ArrayFamily("rectangular"), "snapshots": 5, "faults": Faults(mode="mask")}
    batch, scene = first_batch(opened(path, elevations=(0, 60), **settings))
    assert (scene.array, scene.schedule.shape, scene.signal) == (array, (12, 5), "free")
    assert (batch.mask == (np.arange(12) != 6)[:, None]).all()
    residual = batch.matrices / batch.matrices[:, :, :1] / array.steering(35, 25)[:, None]
    assert_allclose(residual[batch.mask], 1)
    assert (batch.true_deg == 35).all()
    assert (batch.per_trial["true_elevation_deg"] == 25).all()
    assert first_batch(opened(path, **settings))[1].elevations == (25, 25)


@pytest.mark.parametrize(
    ("given", "array"),
    [
        ("circular:0.6", Array.circular(4, 0.6)),
        ({"kind": "circular", "radius": 0.6}, Array.circular(4, 0.6)),
        ("Rectangular", Array.rectangular(2, 2)),
        ({"rows": 2}, Array.rectangular(2, 2)),
        ("nested", Array.line([0, 1, 2, 5])),
        ([0, 1, 4, 6], Array.line([0, 1, 4, 6])),
        (CORNER, Array(CORNER)),
        ("corner.csv", Array(CORNER)),
        ({"kind": "positions", "positions": "corner.csv"}, Array(CORNER)),
    ],
)
def test_ways_to_name_an_array(tmp_path, given, array):
    np.savetxt(tmp_path / "corner.csv", CORNER, delimiter=",")
    assert first_batch(opened(describe(tmp_path, wave(elements=4), array=given)))[1].array == array


def test_several_sources_ascend_within_the_sector(tmp_path):
    keys = {"angle_deg": [20, 270], "elevation_deg": [10, 40], "elevations": [0, 80]}
    dataset = opened(describe(tmp_path, wave(), array="circular", snapshots=4, **keys))
    batch, scene = first_batch(dataset)
    assert (dataset.sources, scene.sources, dataset.per_trial) == (2, 2, ("true_elevation_deg",))
    assert (batch.true_deg == [-90, 20]).all()
    assert (batch.per_trial["true_elevation_deg"] == [40, 10]).all()


@pytest.mark.parametrize("store", [np.array, np.transpose, np.ravel, pairs])
def test_switched_packets_in_any_layout(tmp_path, store):
    packets, phases_deg = (np.arange(1, 31) * (1 + 2j)).reshape(5, 6), np.array([0, 90, 180, 90])
    received = (packets * np.exp(1j * np.radians(phases_deg))[SWITCHED["element"]]).round()
    keys = {"calibration": {"phases_deg": phases_deg.tolist()}, "dead": [1], "samples": [1, 5]}
    path = describe(tmp_path, store(received), **PACKETS, **keys)
    batch, scene = first_batch(opened(path, faults=Faults(mode="mask")))
    assert (scene.schedule, scene.array) == (Schedule(**SWITCHED), Array.line(4))
    healthy = np.not_equal(SWITCHED["element"], 1)
    assert (batch.mask == healthy).all()
    assert_allclose(np.unique(batch.matrices[:, 0, healthy].round(9), axis=0), packets[1:, healthy])


def test_the_scene_of_a_recording_enters_its_identity(tmp_path):
    changes = [
        {},
        {"angle_deg": [20, 30]},
        {"angle_deg": [20, 31]},
        {"snapshots": 3},
        {"snapshots": 4},
        {"signal": "free"},
        {"array": "circular"},
        {"array": "circular", "spacing": 0.4},
        PACKETS,
        {**PACKETS, "schedule": {**SWITCHED, "time": [0, 1, 3, 5, 7, 10]}},
    ]
    digests = {opened(describe(tmp_path, wave(), **c)).identity()["recording 'a'"] for c in changes}
    assert len(digests) == len(changes)


@pytest.mark.parametrize(
    ("keys", "settings", "message"),
    [
        ({}, {"snapshots": 41}, "more than the 40 usable"),
        ({}, {"snapshots": 4, "windows": "aligned"}, "sliding windows only"),
        ({}, {"elevations": (0, 30)}, "a line sees one angle"),
        ({"array": CORNER}, {}, "lists 4 elements, but there are 6"),
        ({"array": "circlar"}, {}, "line 3: .* did you mean 'circular'"),
        ({"array": "circular:big"}, {}, "radius in wavelengths"),
        ({"array": {"rows": 2, "radius": 1}}, {}, "of one kind"),
        ({"array": "circular", "angle_deg": [0, 9], "elevation_deg": [1, 2]}, {}, "set elevations"),
        ({"angle_deg": [0, 9], "elevation_deg": [1, 2, 3]}, {}, "one for each angle_deg"),
        ({"schedule": "snapshot"}, {}, "did you mean 'snapshots'"),
        ({"schedule": SWITCHED}, {}, "needs a signal"),
        (PACKETS, {"snapshots": 2}, "has no snapshots"),
        ({**PACKETS, "array": [0, 1, 3]}, {}, "reads element 3, but the array has 3"),
        ({**PACKETS, "schedule": {"element": [0, 1], "time": [0, 1]}}, {}, "has 2 entries"),
        ({**PACKETS, "calibration": {"samples": [0, 5], "angle_deg": 0}}, {}, "as phases_deg"),
    ],
)
def test_scenes_that_do_not_fit(tmp_path, keys, settings, message):
    with pytest.raises(ValueError, match=message):
        opened(describe(tmp_path, wave(), **keys), **settings)


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n0.5 0\n0 0.25\n1.5 -1\n",
        "Y;X;name\n0;0;a\n0;0,5;b\n0,25;0;c\n-1;1,5;d\n",
        "# Roof\nelement,x,y,z\n4,1.5,-1,0\n1,0,0,0\n2,0.5,0,0\n3,0,0.25,0\n",
    ],
)
def test_tables_of_positions(tmp_path, text):
    (tmp_path / "p.csv").write_text(text, encoding="utf-16")
    assert read_array_file(tmp_path / "p.csv") == Array(CORNER)


def test_a_table_of_a_schedule(tmp_path):
    (tmp_path / "s.csv").write_text("Time (us);Element\n0;0\n0,5;0\n2;1\n")
    assert read_schedule(tmp_path / "s.csv") == Schedule([0, 0, 1], [0, 0.5, 2])
    (tmp_path / "s.csv").write_text("element,time\n1,0\n2,1\n")
    with pytest.warns(UserWarning, match="count from 0"):
        read_schedule(tmp_path / "s.csv")


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_array_file, "x (m),y (m)\n0,0\n0.06,0\n", "must be in wavelengths"),
        (read_array_file, "0,0,0\n1,0.5,0\n2,0,0.5\n", "could be x or the element's number"),
        (read_array_file, "x,y\n0,0\n0.5,\n", "line 3 has no y"),
        (read_array_file, "x,height\n0,0\n0.5,1\n", "unknown column 'height'"),
        (read_array_file, "x,y\n0,0\n0,0\n", "same position"),
        (read_array_file, "0,1,2,3\n0,0,0,1\n", "a row for each element"),
        (read_schedule, "0,0\n1,1\n", "needs a column 'element'"),
        (read_schedule, "element,time\n0,0\n0.5,1\n", "whole numbers"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, read, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=f"t.csv.*{message}"):
        read(tmp_path / "t.csv")


def counted(folder, *angles_deg):
    """A descriptor with a recording for each of these lists of angles, in a little noise."""
    entries = []
    for index, angles in enumerate(angles_deg):
        x = Array.line(6).steering(angles).T @ phasors((len(angles), 200), seed=index + 10)
        noise = np.random.default_rng(index).standard_normal((6, 400)).view(complex)
        np.save(folder / f"{index}.npy", x + 0.05 * noise)
        entries.append({"path": f"{index}.npy", "angle_deg": angles})
    (folder / "dataset.yaml").write_text(str({"snapshots": 100, "recordings": entries}))
    return folder


def test_recordings_that_differ_in_their_number_of_sources_leave_it_unknown(tmp_path):
    dataset = opened(counted(tmp_path, [20], [30, -10], []))
    assert (dataset.sources, dataset.scene.sources_known) == (2, False)
    assert "0 to 2 sources (estimators are not told" in dataset.title
    cells = dataset.cells.values()
    assert [cell.facts()["true_count"] for cell in cells] == [1, 2, 0]
    truth = [next(cell.block(0, 1).batches()).true_deg[0] for cell in cells]
    assert_array_equal(truth, [[20, np.nan], [-10, 30], [np.nan, np.nan]])
    with pytest.raises(ValueError, match=r"0 or 1 or 2 sources.*choose it with sources\.count"):
        opened(tmp_path, sources_known=True)


def test_a_number_of_sources_chooses_the_recordings(tmp_path):
    told = opened(counted(tmp_path, [20], [30, -10]), sources=2)
    untold = opened(tmp_path, sources=2, sources_known=False)
    assert told.axes == untold.axes == {"recording": ("1",)}
    assert (told.scene.sources, told.scene.sources_known) == (2, True)
    assert not untold.scene.sources_known
    assert told.identity() != untold.identity()
    with pytest.raises(ValueError, match=r"sources\.count=3 leaves none"):
        opened(tmp_path, sources=3)


@pytest.mark.parametrize("array", ["line", "rectangular:2", "circular:0.5"])
def test_a_response_reaches_the_scene_and_the_calibration(tmp_path, array):
    kind = array.partition(":")[0]
    given = {"line": {}, "rectangular": {"rows": 2}, "circular": {"radius": 0.5}}[kind]
    response = np.eye(6) + 0.2 * phasors((6, 6))
    np.save(tmp_path / "coupling.npy", response)
    true = parse_array(array).build(6, 0.5).with_response(response)
    x = true.steering(np.repeat([-30, 20], 20)).T * phasors((6, 1), seed=1) * phasors(40)
    keys = {"samples": [20, 40], "calibration": {"samples": [0, 20], "angle_deg": -30}}
    path = describe(tmp_path, x, array={**given, "response": "coupling.npy"}, snapshots=2, **keys)
    batch, scene = first_batch(opened(path))
    assert scene.array == true
    column = batch.matrices[0, 0, :, 0]
    assert_allclose(column / column[0], true.steering(20) / true.steering(20)[0])


def test_a_response_on_the_command_line_does_not_make_a_circle_a_line(tmp_path):
    path = describe(tmp_path, wave(), array="circular")
    with pytest.raises(ValueError, match="would turn its circular array into a line"):
        opened(path, array=parse_array({"kind": "line", "response": [1, 2, 1, 1, 1, 1]}))


def test_a_wired_reference_leaves_the_arrays_own_phases(tmp_path):
    steering = Array.circular(5, 0.35).steering(20)
    x = np.repeat([np.ones(5), steering], 20, axis=0).T * phasors((5, 1), seed=1) * phasors(40)
    keys = {"array": "circular:0.35", "snapshots": 2, "samples": [20, 40]}
    wired = {"samples": [0, 20], "wired": True}
    column = matrices(opened(describe(tmp_path, x, calibration=wired, **keys)))[0, 0, :, 0]
    assert_allclose(column / column[0], steering / steering[0])
    with pytest.raises(ValueError, match="a wired reference has no direction"):
        opened(describe(tmp_path, calibration=wired | {"angle_deg": 0}, **keys))


def test_a_range_for_a_tones_frequency_reaches_the_scene_and_the_identity(tmp_path):
    free = opened(describe(tmp_path, phasors((4, 6)), **PACKETS))
    limited = opened(describe(tmp_path, frequencies=[0.1, 0.2], **PACKETS))
    assert (free.scene.frequencies, limited.scene.frequencies) == (None, (0.1, 0.2))
    assert free.identity() != limited.identity()
    with pytest.raises(ValueError, match="frequencies limits the search for a tone"):
        opened(describe(tmp_path, wave(), frequencies=[0.1, 0.2]))
