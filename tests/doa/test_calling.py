import numpy as np
import pytest

from evalframe import Array, Directions, Schedule
from evalframe.doa._calling import EstimatorCall
from evalframe.model._scene import Scene

SNAPSHOTS = Schedule.snapshots(6, 3)
LINE = Scene.of(SNAPSHOTS, sources=2)
PLANE = Scene.of(SNAPSHOTS, Array.rectangular(2, 3), sources=2, elevations=(-40, 40))


def returning(result, scene, count=1):
    call = EstimatorCall(lambda x: result, batched=count > 1)
    found = call.locate(np.ones((count, 6, 3)), scene)
    return np.stack([found.angle_deg, found.elevation_deg], axis=-1).tolist()


@pytest.mark.parametrize(
    "result", [([1, 2], [3, 4]), np.array([[1, 3], [2, 4]]), Directions.of([[1, 2]], [[3, 4]])]
)
def test_each_form_of_pairs_keeps_azimuth_and_elevation_apart(result):
    assert returning(result, PLANE) == [[[1, 3], [2, 4]]]


def test_batches_and_plain_angles():
    assert returning((1, 2), LINE) == [[[1, 0], [2, 0]]]
    assert returning(([1, 2], [3, 4]), LINE, count=2) == [[[1, 0], [2, 0]], [[3, 0], [4, 0]]]
    azimuths = np.array([[1, 2], [3, 4]])
    assert returning((azimuths, -azimuths), PLANE, 2) == [[[1, -1], [2, -2]], [[3, -3], [4, -4]]]
    assert np.isnan(returning(np.nan, PLANE)).all()


@pytest.mark.parametrize(
    ("result", "scene", "count", "message"),
    [
        ([5], LINE, 1, "2 real angles"),
        ([1, 2, 3], LINE, 1, "2 real angles"),
        (np.ones((2, 3)), LINE, 3, r"shape \(2, 3\)"),
        ([1, 2], PLANE, 1, r"a tuple \(azimuths, elevations\)"),
        (([1, 2], [3]), PLANE, 1, "parts of unequal length"),
    ],
)
def test_nothing_is_padded_or_guessed(result, scene, count, message):
    with pytest.raises(ValueError, match=message):
        returning(result, scene, count)


def test_spacing_allows_for_the_elevation_unless_the_function_can():
    raised, x = Scene.of(SNAPSHOTS, elevations=60), np.ones((1, 6, 3))
    functions = (lambda x, spacing: spacing, lambda x, spacing, elevations: spacing)
    given = [EstimatorCall(function).locate(x, raised).angle_deg[0, 0] for function in functions]
    assert given == pytest.approx([0.25, 0.5])
