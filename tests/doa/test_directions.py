import numpy as np
from numpy.testing import assert_array_equal

from evalframe import Directions

NAN = np.nan


def test_finding_none_differs_from_failing():
    angles = [[30, NAN, -10], [NAN, NAN, NAN], [1, 2, 3]]
    found = Directions.padded(angles, 0, power_db=[7, 8, 9], failed=[False, False, True])
    assert found.count.tolist() == [2, 0, -1]
    assert found.failed.tolist() == [False, False, True]
    assert_array_equal(found.angle_deg, [[-10, 30, NAN], [NAN] * 3, [NAN] * 3])
    assert_array_equal(found.power_db[0], [9, 7, NAN])


def test_a_missing_source_is_a_failure_where_the_number_is_known():
    found = Directions.of([[2, 1], [3, NAN], [4, np.inf]], 0)
    assert found.count.tolist() == [2, -1, -1]
    assert np.isnan(found.angle_deg[1:]).all()


def test_answers_of_different_lengths_join_into_one_record():
    parts = [Directions.of(np.ones((1, width)), 5) for width in (2, 0, 1)]
    whole = Directions.joined([*parts, Directions.failures(1)], (2, 2))
    assert whole.count.tolist() == [[2, 0], [1, -1]]
    assert_array_equal(whole.take(1).elevation_deg, [[5, NAN], [NAN, NAN]])


def test_the_six_released_fields_are_enough_to_make_one():
    assert Directions(*[np.array([[1.0, 2], [NAN, NAN]])] * 5, np.ones(2)).count.tolist() == [2, -1]
