import itertools

import numpy as np
import pytest

from evalframe.model import Directions
from evalframe.store._pairing import paired_estimates


def paired(found, truth, *, full_circle):
    return paired_estimates(
        Directions.of(found[..., 0], found[..., 1]), truth, full_circle=full_circle
    )


def unit_vectors(azimuth, elevation):
    azimuth, elevation = np.radians(azimuth), np.radians(elevation)
    flat = np.cos(elevation)
    return np.stack([np.sin(azimuth) * flat, np.cos(azimuth) * flat, np.sin(elevation)], axis=-1)


def total_error(first, second):
    cosines = np.sum(unit_vectors(*first) * unit_vectors(*second), axis=-1)
    return np.arccos(np.clip(cosines, -1, 1)).sum(axis=-1)


@pytest.mark.parametrize("sources", [1, 2, 4])
@pytest.mark.parametrize("elevation", [False, True])
@pytest.mark.parametrize("full_circle", [False, True])
def test_no_other_order_has_less_error(sources, elevation, full_circle):
    reach = np.array([180 if full_circle else 90, 80 * elevation])
    found, true = np.random.default_rng(0).uniform(-reach, reach, (2, 200, sources, 2))
    truth = {"true_deg": true[..., 0]} | ({"true_elevation_deg": true[..., 1]} if elevation else {})
    estimates = paired(found, truth, full_circle=full_circle)
    chosen = (
        estimates["estimate_deg"],
        estimates.get("estimate_elevation_deg", np.zeros((200, sources))),
    )
    true = np.moveaxis(true, -1, 0)
    every_order = [
        total_error(np.moveaxis(found[:, order], -1, 0), true)
        for order in itertools.permutations(range(sources))
    ]
    assert total_error(chosen, true) == pytest.approx(np.min(every_order, axis=0))
    assert np.sort(chosen[0] % 360) == pytest.approx(np.sort(found[..., 0] % 360))
    assert (abs(chosen[0] - true[0]) <= 180).all()


@pytest.mark.parametrize("full_circle", [False, True])
def test_estimates_to_one_side_keep_the_order_of_the_sources(full_circle):
    found = np.array([[[30.0, 0], [20, 0]], [[20, 0], [30, 0]]])
    estimates = paired(found, {"true_deg": np.array([[0, 5]] * 2)}, full_circle=full_circle)
    assert estimates["estimate_deg"].tolist() == [[20, 30]] * 2


def test_a_full_circle_has_no_seam():
    found = np.array([[[-179.0, 0], [10, 0]]])
    estimates = paired(found, {"true_deg": np.array([[0, 179]])}, full_circle=True)
    assert estimates["estimate_deg"].tolist() == [[10, 181]]


def test_one_missing_number_fails_the_whole_trial():
    found = np.array([[[1, 2], [3, 4]], [[1, 2], [np.inf, 4]], [[1, np.nan], [3, 4]]])
    truth = {"true_deg": np.zeros((3, 2)), "true_elevation_deg": np.zeros((3, 2))}
    for values in paired(found, truth, full_circle=True).values():
        assert np.isnan(values).tolist() == [[False] * 2, [True] * 2, [True] * 2]


def test_an_answer_of_any_length_gives_each_source_its_nearest_estimate_or_none():
    angles = [[np.nan] * 3, [19, np.nan, np.nan], [21, -1, np.nan], [-50, 1, 22]]
    truth = {"true_deg": np.array([[20, 0]] * 4)}
    estimates = paired_estimates(Directions.padded(angles, 0), truth, full_circle=False)
    expected = [[np.nan, np.nan], [19, np.nan], [21, -1], [22, 1]]
    np.testing.assert_array_equal(estimates["estimate_deg"], expected)
