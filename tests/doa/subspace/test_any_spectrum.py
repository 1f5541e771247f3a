"""The search for the peaks of any function, and spectra of arrays that are not ideal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import evalframe as ef
from evalframe.doa._subspace._peaks import grid_maxima
from tests.doa.scenes import RANDOM, snapshots


class Disguised(ef.Array):
    """An ideal array that the compiled search may not take for one."""

    def steering(self, angle_deg, elevation_deg=0):
        return super().steering(angle_deg, elevation_deg)


class Directive(ef.Array):
    """Its gain depends on the direction, and its phases are not those of its positions."""

    def steering(self, angle_deg, elevation_deg=0):
        gain = 2 + np.sin(np.radians(angle_deg))[..., None]
        return gain * super().steering(np.multiply(angle_deg, 0.8), elevation_deg)


@pytest.mark.parametrize("method", ["music", "capon", "bartlett"])
@pytest.mark.parametrize(
    ("array", "azimuths", "elevations", "field"),
    [
        (ef.Array.line(8), [-25, 70], 0, {}),
        (ef.Array.line(8), [-25, 33], 0, {"sector": (-40, 30)}),
        (ef.Array.circular(9, 0.7), [-179.9, 40], 0, {}),
        (RANDOM, [-100, 20], [10, 62], {"elevations": (-90, 60)}),
    ],
)
def test_the_general_search_finds_the_compiled_ones_peaks(
    method, array, azimuths, elevations, field
):
    x = snapshots(array, azimuths, elevations, noise=0.3)
    fast, general = (
        ef.estimate_directions(x, 2, each, "snapshots", method=method, **field)
        for each in (array, Disguised(array.positions))
    )
    assert_allclose(general.angle_deg, fast.angle_deg, atol=1e-4)
    assert_allclose(general.elevation_deg, fast.elevation_deg, atol=1e-4)


@pytest.mark.parametrize("method", ["music", "capon", "bartlett", "tyler_music"])
def test_the_arrays_own_response_is_used_whatever_its_gain(method):
    array = Directive(ef.Array.line(8).positions)
    x, mask = snapshots(array, [20.0]), np.arange(8)[:, None] != 3
    for more in ({}, {"mask": mask}):
        found = ef.estimate_directions(x, 1, array, "snapshots", method=method, **more)
        assert_allclose(found.angle_deg, 20, atol=1e-5)
        angles, values = ef.spectrum(x, method, 1, array, **more)
        assert_allclose(angles[values.argmax(axis=1)], 20, atol=1e-9)


def test_grid_maxima_come_highest_first_and_may_wrap():
    values = np.array([[[5.0, 1, 3, 3, 0, 4]], [[np.nan] * 6]])
    assert grid_maxima(values, 4, wraps=False).tolist() == [[0, 5, 2, -1], [-1] * 4]
    assert grid_maxima(values, 3, wraps=True)[0].tolist() == [0, 2, -1]
