"""Arrays with a response or a speed, their files, wideband schedules and covariances."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from evalframe import Array, Covariance, Schedule, estimate_directions
from evalframe.model import Scene, array_digest, by_instant, read_measurements
from tests.doa.scenes import normal

MATRIX = np.eye(6) + 0.3j * np.eye(6, k=1) + 0.2 * np.eye(6, k=-1)
CIRCLE = Array.circular(6, 0.6).with_response(MATRIX)
AROUND, UP, ARC = np.arange(0, 360, 10), np.arange(0, 61, 10), np.arange(-60, 61, 10)
TABLE = Array.measured(ARC, CIRCLE.steering(ARC))
DOME = Array.measured(AROUND, CIRCLE.steering(AROUND, UP[:, None]), UP)
MICROPHONES = Array([[0, 0], [0.1, 0], [0, 0.1]], speed=343)
SNAPSHOTS = Schedule.snapshots(6, 5)


class Squared(Array):
    def steering(self, angle_deg, elevation_deg=0):
        return super().steering(angle_deg, elevation_deg) ** 2


@pytest.mark.parametrize(
    "steering",
    [
        lambda self, angle_deg: CIRCLE.steering(angle_deg),
        lambda self, az, el=0: MATRIX @ self.ideal().steering(az, el),
        lambda self, az, el=0: CIRCLE.steering(az, el).T,
        lambda self, az, el=0: np.exp(1j * np.outer(np.sin(np.radians(az)), range(6))),
    ],
)
def test_a_subclass_must_answer_for_many_directions(steering):
    mine = type("Mine", (Array,), {"steering": steering})(CIRCLE.positions)
    with pytest.raises(ValueError, match=r"Mine.steering.* must take angles of any shape"):
        estimate_directions(np.ones((6, 5), complex), array=mine, schedule="snapshots")


def test_a_table_in_radians_gives_a_warning():
    with pytest.warns(UserWarning, match="if they are radians"):
        Array.measured(np.radians(AROUND), CIRCLE.steering(AROUND))


def test_a_matrix_multiplies_the_response_and_a_subset_keeps_it():
    ideal, gains = CIRCLE.ideal().steering(25, 10), np.arange(1, 7)
    assert_allclose(CIRCLE.steering(25, 10), MATRIX @ ideal)
    assert_allclose(CIRCLE.with_response(gains).steering(25, 10), gains * (MATRIX @ ideal))
    assert_allclose(CIRCLE.subset([4, 1]).steering(25, 10), (MATRIX @ ideal)[[4, 1]])
    assert CIRCLE.ideal() != CIRCLE != CIRCLE.with_response(gains)


@pytest.mark.parametrize(
    ("angles", "sector"),
    [
        (AROUND, (-180, 180)),
        (np.arange(-180, 181, 10), (-180, 180)),
        (ARC[::-1], (-60, 60)),
        (ARC % 360, (-60, 60)),
        (ARC + 180, (120, 240)),
        ((ARC + 360) % 360 - 180, (120, 240)),
        (np.arange(-175, 171, 5), (-175, 170)),
    ],
)
def test_a_table_is_interpolated_however_its_angles_are_written(angles, sector):
    array = Array.measured(angles, CIRCLE.steering(angles))
    between = np.linspace(*sector, 77)
    assert Scene.of(SNAPSHOTS, array).sector == sector
    assert_allclose(array.steering(angles), CIRCLE.steering(angles), atol=1e-12)
    plain = CubicSpline(ARC, CIRCLE.steering(ARC))(ARC[1:] - 5) - CIRCLE.steering(ARC[1:] - 5)
    assert np.abs(array.steering(between) - CIRCLE.steering(between)).max() < np.abs(plain).max()


def test_each_row_may_have_a_gain_and_a_phase_of_its_own():
    rng = np.random.default_rng(0)
    scales = rng.uniform(0.7, 1.4, (7, 36, 1)) * np.exp(2j * np.pi * rng.random((7, 36, 1)))
    array = Array.measured(AROUND, scales * CIRCLE.steering(AROUND, UP[:, None]), UP)
    where = rng.uniform([-180, 0], [180, 60], (200, 2)).T
    ratios = array.steering(*where) / DOME.steering(*where)
    assert_allclose(ratios / ratios[:, :1], 1)


def test_a_grid_may_be_given_in_any_of_its_forms():
    table, (azimuth, elevation) = CIRCLE.steering(AROUND, UP[:, None]), np.meshgrid(AROUND, UP)
    order = np.random.default_rng(0).permutation(azimuth.size)
    rows = azimuth.ravel()[order], table.reshape(-1, 6)[order], elevation.ravel()[order]
    for given in (rows, (azimuth, table, elevation), (AROUND, table.swapaxes(0, 1), UP)):
        assert Array.measured(*given) == DOME
    assert_allclose(DOME.steering(-3, 47), CIRCLE.steering(-3, 47), atol=5e-3)


def test_a_table_of_one_elevation_makes_that_the_scenes():
    array = Array.measured(ARC, CIRCLE.steering(ARC, 20), 20)
    assert Scene.of(SNAPSHOTS, array).elevations == (20, 20)
    assert np.isnan(array.steering([np.nan, 5], 20)).tolist() == [[True] * 6, [False] * 6]


def test_a_coarse_table_warns_unless_positions_explain_it():
    line, angles = Array.line(16), np.arange(-60, 61, 15)
    with pytest.warns(UserWarning, match="finer steps") as caught:
        Array.measured(angles, line.steering(angles))
    assert caught[0].filename == __file__
    array = Array.measured(angles, line.steering(angles), positions=line.positions)
    assert_allclose(array.steering(37), line.steering(37))


@pytest.mark.parametrize("method", ["ml", "music"])
@pytest.mark.parametrize("offset", [0, 2])  # with the second, no phase ever changes
def test_elements_at_one_place_show_direction_by_their_gains(method, offset):
    def crossed_loops(angle_deg):
        radians = np.radians(angle_deg)
        return np.stack([np.ones_like(radians), np.cos(radians), np.sin(radians)], axis=-1) + offset

    array, x = Array.measured(AROUND, crossed_loops(AROUND)), crossed_loops(-123.0)[:, None] * 1j
    found = estimate_directions(x, 1, array, "snapshots", method=method)
    assert_allclose(found.angle_deg, [-123], atol=0.01)


def test_an_array_in_metres_has_a_response_at_each_frequency():
    wavelengths = Array(MICROPHONES.positions * 1000 / 343)
    assert_allclose(MICROPHONES.at(1000).steering(40), wavelengths.steering(40))
    for array in (MICROPHONES, MICROPHONES.with_response([1, 2, 3j])):
        scene = Scene.of(Schedule.wideband(3, [500, 1000], 4), array)
        assert_allclose(scene.bin_steering([40], 10)[0, 1], array.at(1000).steering(40, 10))
    assert MICROPHONES.subset([0, 2]).speed == 343


def test_a_subclass_that_overrides_at_is_honoured_across_a_band():
    class Delayed(Array):
        def at(self, frequency):
            return super().at(frequency).with_response(np.exp([0, 1e-3j * frequency, 0]))

    array, schedule = Delayed(MICROPHONES.positions, 343), Schedule.wideband(3, [500, 1000], 1)
    x = np.stack([array.at(f).steering([40]).T for f in (500, 1000)], axis=1)
    assert_allclose(estimate_directions(x, 1, array, schedule, method="ml").angle_deg, [40])


def test_a_wideband_schedule_is_known_by_its_frequencies():
    schedule = Schedule.wideband(3, [500, 1000], 4)
    assert pickle.loads(pickle.dumps(schedule)) == schedule == "wideband"
    assert schedule != Schedule.wideband(3, [500, 1001], 4)
    assert schedule != Schedule(schedule.element, schedule.time)
    assert_array_equal(by_instant(schedule).entries(np.arange(24).reshape(3, 8)).ravel(), range(24))


def test_a_scene_may_have_no_sources_or_an_unknown_number():
    paper = Scene.of(Schedule.sliding(3, 4))
    unknown = paper.with_sources(None)
    assert (paper.is_paper, unknown.is_paper, unknown.sources_known) == (True, False, False)
    assert unknown.with_sources(1) == paper
    assert Scene.of(SNAPSHOTS, sources=0).sources == 0


SAVED = [Array.line(3), CIRCLE, TABLE, DOME.subset([0, 3, 4]), MICROPHONES.with_response([1, 2, 3])]


@pytest.mark.parametrize("array", SAVED)
def test_a_saved_array_comes_back_the_same_under_any_name(array, tmp_path):
    array.save(tmp_path / "mine")
    loaded = Array.load(str(tmp_path / "mine"))
    assert loaded == array == pickle.loads(pickle.dumps(array))
    assert [array_digest(each) for each in SAVED].count(array_digest(loaded)) == 1


def test_a_file_that_is_no_saved_array_is_refused(tmp_path):
    path = tmp_path / "array.npz"
    CIRCLE.save(path)
    whole, entries = path.read_bytes(), dict(np.load(path))
    for changed, message in [
        ({"positions": np.array([{}], object)}, "no usable array.*allow_pickle"),
        ({"matrix": np.eye(5)}, "matrix does not fit"),
        ({"evalframe_array": 2}, "later version"),
    ]:
        np.savez(path, **entries | changed)
        with pytest.raises(ValueError, match=message):
            Array.load(path)
    path.write_bytes(whole[:-50])
    with pytest.raises(ValueError, match="cut short"):
        Array.load(path)


def test_a_subclass_is_not_saved_and_leaves_the_file_alone(tmp_path):
    CIRCLE.save(tmp_path / "array.npz")
    with pytest.raises(ValueError, match="Squared is code"):
        Squared(CIRCLE.positions).save(tmp_path / "array.npz")
    assert Array.load(tmp_path / "array.npz") == CIRCLE


@pytest.mark.parametrize("count", [1, 3, 4, 50])
def test_a_covariance_is_read_as_columns_that_have_it(count):
    x = normal(np.random.default_rng(0), 2, 4, count)
    matrix = x @ x.conj().mT / count
    columns, scene = read_measurements(Covariance(matrix.astype("c8"), count), "snapshots", None)
    assert_allclose(columns @ columns.conj().mT / min(4, count), matrix, atol=1e-6)
    assert (scene.snapshots, scene.is_covariance) == (count, True)


def from_covariance(**arguments):
    return estimate_directions(Covariance(np.eye(4), 9), **arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: CIRCLE.with_response(np.eye(5)), "6 gains or a 6 x 6"),
        (lambda: CIRCLE.with_response([1, 1, 1, 1, 1, np.nan]), "NaN"),
        (lambda: CIRCLE.with_response([1, 0, 0, 0, 0, 0]), "fewer than 2"),
        (lambda: TABLE.steering(60.1), "azimuth 60.1 .* outside .* -60 to 60 at elevation 0"),
        (lambda: TABLE.steering(-60.1), "outside"),
        (lambda: TABLE.with_response(MATRIX).steering(0, 1), "outside"),
        (lambda: DOME.steering(0, 61), "elevations 0 to 60"),
        (lambda: Scene.of(SNAPSHOTS, TABLE, sector=(-70, 0)), "inside the table"),
        (lambda: Scene.of(SNAPSHOTS, DOME, elevations=(0, 90)), "inside the table"),
        (lambda: Array.measured(ARC, CIRCLE.steering(ARC).T), r"\(G, M\)"),
        (lambda: Array.measured([0, 9, 20], np.ones((3, 2))), "at least 4 azimuths"),
        (lambda: Array.measured([0, 9, 9, 20, 30], np.ones((5, 2))), "twice"),
        (lambda: Array.measured([0, 9, 20, 30], np.ones((4, 2)), [0, 0, 0, 5]), "has none for"),
        (lambda: Array.measured(UP, np.ones((7, 7, 2)), UP), "either could run"),
        (lambda: Array.measured(UP, np.full((7, 2), np.nan)), "NaN"),
        (lambda: Array.measured(UP, np.ones((7, 2)), positions=np.eye(3)), "has 2 elements"),
        (lambda: Array(np.eye(3), speed=0), "speed must be"),
        (lambda: MICROPHONES.steering(0), r"array.at\(frequency\)"),
        (lambda: Scene.of(Schedule.snapshots(3, 2), MICROPHONES), "metres"),
        (lambda: Scene.of(Schedule.wideband(3, [500], 2)), "speed=343"),
        (lambda: Scene.of(Schedule.wideband(6, [1], 2), TABLE), "one frequency only"),
        (lambda: Scene.of(Schedule.wideband(3, [1], 2), Squared(np.eye(3))), "one frequency"),
        (lambda: Scene.of(Schedule.wideband(3, [1], 2), signal="tone"), "is 'free'"),
        (lambda: Schedule.wideband(3, [0, 100], 2), "above 0"),
        (lambda: Scene.of(SNAPSHOTS, frequencies=(0, 1)), "signal is 'free'"),
        (lambda: Scene.of(SNAPSHOTS, signal="tone", frequencies=(1, 0)), "low < high"),
        (lambda: Covariance(np.ones((3, 4)), 9), r"\(..., M, M\)"),
        (lambda: Covariance(np.triu(np.ones((3, 3))), 9), "not Hermitian"),
        (lambda: Covariance(1 - np.eye(3), 9), "not positive semidefinite"),
        (lambda: Covariance(np.eye(3) * np.nan, 9), "NaN"),
        (lambda: Covariance(np.eye(3), 2), "higher rank than snapshots=2"),
        (lambda: Covariance(np.eye(3), 0), "whole number"),
        (lambda: from_covariance(signal="tone"), "stands for snapshots"),
        (lambda: from_covariance(mask=np.tri(4, dtype=bool), method="ml"), "whole elements"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
