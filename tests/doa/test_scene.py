"""Arrays, schedules, and what `estimate_directions` makes of its arguments."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from evalframe.model._scene import Scene, line_lattice, widest_sector
from tests.doa.scenes import RANDOM, snapshots, windows

LINE = ef.Array.line(8)


def test_the_layouts():
    assert_array_equal(ef.Array.line([0, 1, 4], 0.25).positions[:, 0], [0, -0.25, -1])
    assert_array_equal(ef.Array.rectangular(2, 3, (0.4, 0.5)).positions[5], [-1, 0, -0.4])
    assert_allclose(ef.Array.circular(4, 2).positions[:2], [[0, 2, 0], [2, 0, 0]], atol=1e-15)
    assert ef.Array([[0, 0], [-0.5, 0]]) == ef.Array.line(2)


def test_steering_follows_the_formula():
    az, el = np.radians([130, -25])
    u = [np.sin(az) * np.cos(el), np.cos(az) * np.cos(el), np.sin(el)]
    assert_allclose(RANDOM.steering(130, -25), np.exp(2j * np.pi * RANDOM.positions @ u))
    assert RANDOM.steering(np.zeros((4, 1)), np.zeros(3)).shape == (4, 3, 10)


@pytest.mark.parametrize(
    ("array", "up"),
    [(LINE, "y"), (ef.Array.rectangular(2, 3), "z"), (ef.Array.circular(5, 1), "y")],
)
def test_a_plot_shows_the_side_on_which_elements_differ(array, up):
    ax = array.plot(Figure().subplots())
    assert ax.get_ylabel().startswith(up)
    assert len(ax.texts) == len(array)


def test_a_grid_is_found_whatever_the_order_and_gaps():
    grid = line_lattice(ef.Array.line([7, 2, 4, 10], 0.3))
    assert (grid.spacing, grid.index.tolist()) == (pytest.approx(0.3), [5, 0, 2, 8])
    assert line_lattice(ef.Array.line([0, 1, np.pi])) is None
    assert line_lattice(RANDOM) is None


def test_the_default_sector_is_what_the_array_tells_apart():
    assert widest_sector(ef.Array.rectangular(2, 3)) == (-90, 90)
    assert widest_sector(RANDOM) == (-180, 180)
    assert widest_sector(ef.Array([[0, 0], [0, 0.5]])) == (0, 180)


def test_a_schedule_is_known_by_its_values():
    for named in (ef.Schedule.sliding(3, 4), ef.Schedule.snapshots(3, 4)):
        typed = ef.Schedule(named.element, named.time)
        assert typed == named == named.kind == typed.kind
        assert pickle.loads(pickle.dumps(named)).name == named.name
    assert ef.Schedule([[0, 1], [1, 2]], [[0, 1], [2, 3]]).kind == "switched"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ef.Array([0, 1, 2]), "Array.line"),
        (lambda: ef.Array([[0, 0], [1]]), "differ in length"),
        (lambda: ef.Array([[0, 0], [np.nan, 1]]), "NaN"),
        (lambda: ef.Array.line([0, 2, 2]), "1 and 2 are at the same"),
        (lambda: ef.Array.line(8.5), "whole number"),
        (lambda: ef.Array.circular(8, -1), "radius"),
        (lambda: ef.Array.rectangular(2, 2, (1, 2, 3)), "pair"),
        (lambda: ef.Schedule([0, 1], [0, 1, 2]), "one shape"),
        (lambda: ef.Schedule([0, -1], [0, 1]), "counted from 0"),
        (lambda: ef.Schedule([1, 1], [0, 1]), "at least 2 elements"),
        (lambda: ef.Schedule([0, 1], [0, np.nan]), "finite"),
    ],
)
def test_a_bad_array_or_schedule_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"array": ef.Array.line(7)}, "has 7 elements"),
        ({"array": np.zeros((8, 3))}, "evalframe.Array"),
        ({"array": ef.Array.rectangular(8, 1)}, "vertical line"),
        ({"schedule": "snapshot"}, "did you mean 'snapshots'"),
        ({"schedule": ef.Schedule([0, 1], [0, 1])}, "must end in the schedule's"),
        ({"schedule": ef.Schedule(*np.indices((8, 60)))}, "needs a signal"),
        ({"signal": "sine"}, "unknown signal"),
        ({"sources": 0}, "at least 1"),
        ({"sources": 8}, "at most 7 sources"),
        ({"sector": (10, 400)}, "sector must be"),
        ({"elevations": (0, 30)}, "cannot tell elevation"),
        ({"elevations": 100}, "elevations must be"),
        ({"method": "hankel_l1"}, "needs sliding windows.*these suit it: .*bartlett, capon"),
        ({"method": "esprit", "array": ef.Array.circular(8, 0.5)}, "uniform line.* music"),
        ({"method": "esprit", "mask": np.ones((8, 1), bool)}, "takes no mask"),
        ({"method": "capon", "loadin": 1}, "did you mean 'loading'"),
        ({"method": "capon", "loading": -1}, "at least 0"),
        ({"method": "fbss_music", "subarray": 9}, "at most the 8"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        ef.estimate_directions(
            snapshots(LINE, [10]), **{"schedule": "snapshots", "method": "music"} | arguments
        )


@pytest.mark.parametrize("batch", [(), (2, 3), (0,)])
def test_the_result_has_the_shape_of_the_batch(batch):
    x = np.broadcast_to(snapshots(LINE, [40, -10])[0], (*batch, 8, 60))
    found = ef.estimate_directions(x, 2, schedule="snapshots", method="music")
    assert found.angle_deg.shape == found.stderr_deg.shape == (*batch, 2)
    assert np.shape(found.explained) == batch
    assert_allclose(found.angle_deg, np.broadcast_to([-10, 40], (*batch, 2)))


@pytest.mark.parametrize("method", ["hankel_l1", "hankel_l2", "fbss_music", "esprit"])
def test_the_papers_scene_has_the_same_bits_by_either_call(method):
    x, array = windows(LINE, [20], 4, noise=1), ef.Array.line(8, 0.45)
    found = ef.estimate_directions(x, array=array, method=method)
    assert_array_equal(found.angle_deg[:, 0], ef.estimate_doa(x, method, 0.45))


def test_a_known_elevation_is_allowed_for():
    x = np.broadcast_to(LINE.steering(50, 35)[ef.Schedule.sliding(4, 5).element], (1, 4, 5))
    found = ef.estimate_directions(x, method="hankel_l2", elevations=35)
    assert_allclose([found.angle_deg, found.elevation_deg], [[[50]], [[35]]])


@pytest.mark.parametrize(
    ("array", "arguments"),
    [
        (ef.Array.line(6, 0.9), {}),
        (ef.Array.line([0, 2, 6]), {}),
        (LINE, {"mask": np.arange(8)[:, None] % 2 == 0}),
        (LINE, {"sector": (-180, 180)}),
        (ef.Array.circular(8, 0.6), {"elevations": (-60, 60)}),
        (ef.Array.circular(4, 1), {}),
        (ef.Array.rectangular(5, 8, (0.9, 0.5)), {"elevations": (-60, 60)}),
    ],
)
def test_it_warns_where_directions_cannot_be_told_apart(array, arguments):
    with pytest.warns(ef.AliasingWarning, match="cannot tell apart") as caught:
        ef.estimate_directions(
            snapshots(array, [5]), 1, array, "snapshots", None, "music", **arguments
        )
    assert len(caught) == 1


class Squinting(ef.Array):
    """A user's array, which sees every source some degrees off."""

    squint = 4.0

    def steering(self, angle_deg, elevation_deg=0):
        return super().steering(np.asarray(angle_deg) - self.squint, elevation_deg)


@pytest.mark.parametrize("kind", [ef.Array, Squinting])
def test_derivatives_and_subsets_follow_the_response(kind):
    array = kind(np.random.default_rng(0).normal(size=(6, 3)))
    az, el, step = np.array([-130.0, 20.0]), np.array([10.0, -55.0]), 1e-5
    for part, kept in ((array, slice(None)), (array.subset([4, 1, 2]), [4, 1, 2])):
        np.testing.assert_allclose(part.steering(az, el), array.steering(az, el)[:, kept])
        around = part.steering(az + step, el) - part.steering(az - step, el)
        up = part.steering(az, el + step) - part.steering(az, el - step)
        expected = np.stack([around, up], axis=1) / (2 * step)
        np.testing.assert_allclose(part.derivatives(az, el), expected, atol=1e-8)


def test_an_overridden_response_is_never_taken_for_the_ideal_one():
    ideal, own = ef.Array.line(8), Squinting.line(8)
    assert ideal.is_ideal
    assert not own.is_ideal
    assert not own.subset(slice(4)).is_ideal
    assert own != ideal == own.ideal()
    scene = Scene.of(ef.Schedule.sliding(4, 5), own)
    assert (scene.lattice, scene.line, scene.is_paper) == (None, None, False)
    cache = {own: "squinting by 4"}
    own.squint = 5.0
    assert own not in cache
