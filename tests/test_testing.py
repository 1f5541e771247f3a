import functools
import itertools

import numpy as np
import pytest

import evalframe as ef
from evalframe import count_sources, estimate_directions
from evalframe.testing import check_estimator


def plain(x, spacing=0.5):
    step = np.angle(np.vdot(x[:-1], x[1:]) + np.vdot(x[:, :-1], x[:, 1:]))
    return np.degrees(np.arcsin(-step / (2 * np.pi * spacing)))


def complete(x, spacing, sector, mask=None):
    return np.clip(plain(x if mask is None else x * mask, spacing), *sector)


def on_a_grid(x, step=0.5):
    return step * np.round(plain(x) / step)


def misfit(x):
    """Zero without noise, so that a fault can hide from the first check."""
    return np.ptp(np.abs(x)) / np.abs(x).max()


def overwrites(x):
    x *= 2
    return plain(x)


def counts_calls(x, calls=itertools.count()):  # noqa: B008
    return plain(x) + misfit(x) * (next(calls) % 7)


def pools_the_batch(x):
    return [plain(matrix) + misfit(x) for matrix in x]


pools_the_batch.batched = True


def reads_raw_memory(x):
    return plain(x.ravel(order="K").reshape(x.shape))


def needs_three_rows(x):
    return plain(x) + 0 * x[2, 0].real


def test_sound_estimators_pass():
    check_estimator(plain)
    check_estimator(complete)
    check_estimator(lambda x: [plain(matrix) for matrix in x], batched=True)
    check_estimator(on_a_grid, tolerance_deg=0.1, parameters={"step": 0.1})
    check_estimator(needs_three_rows, shapes=[(3, 2), (8, 9)])


@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (lambda x: -plain(x), "sign is mirrored"),
        (lambda x: np.radians(plain(x)), "radians"),
        (lambda x: np.sin(np.radians(plain(x))), "sine of the angle"),
        (lambda x: 90 - plain(x), "not from the array's axis"),
        (lambda x: 90 + plain(x), "not from an end"),
        (on_a_grid, "give the step as tolerance_deg"),
        (lambda x: 0.0, r"element i \+ j"),
        (lambda x: np.nan, "returns nan"),
        (lambda x: None, "got None"),
        (lambda x: [plain(x)] * 2, "one real angle"),
        (needs_three_rows, "2 x 2 data raised IndexError"),
        (lambda x: plain(x) + 1000 * misfit(x), "at 40 dB"),
        (overwrites, "changes its input"),
        (counts_calls, "different answers"),
        (pools_the_batch, "its own matrix only"),
        (lambda x: plain(x) if abs(x).max() > 1e-6 else 0.0, "scaled by 1e-09"),
        (lambda x: plain(x) + misfit(x) * np.angle(x[0, 0]), "common phase"),
        (reads_raw_memory, "Fortran order"),
        (lambda x, spacing: plain(x), "spacing is in wavelengths"),
        (lambda x, sector: plain(x), "stay in the sector"),
        (lambda x, mask=None: plain(x), "true where an entry counts"),
    ],
)
def test_each_fault_is_named(faulty, message):
    with pytest.raises(AssertionError, match=message):
        check_estimator(faulty)


def test_every_fault_is_listed_at_once():
    with pytest.raises(AssertionError, match=r"(?s)changes its input.*spacing.*sector"):
        check_estimator(lambda x, spacing, sector: overwrites(x))


def test_the_estimators_own_traceback_is_kept():
    with pytest.raises(AssertionError) as caught:
        check_estimator(needs_three_rows)
    assert isinstance(caught.value.__cause__, IndexError)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": "hankel_l1"}, "takes a function"),
        ({"tolerance_deg": 0}, "above 0"),
        ({"shapes": []}, "pairs"),
        ({"shapes": (4, 5)}, "pairs"),
        ({"shapes": [(1, 5)]}, "at least 2"),
        ({"parameters": {"stpe": 1}}, "did you mean 'step'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        check_estimator(**{"estimator": on_a_grid, **arguments})


def library(x, sources, array, schedule, signal, sector, elevations):
    scene = {"array": array, "schedule": schedule, "signal": signal, "elevations": elevations}
    return ef.estimate_directions(x, sources=sources, sector=sector, method="music", **scene)


def changed(change):
    @functools.wraps(library)
    def faulty(x, **scene):
        found = library(x, **scene)
        return change(found.angle_deg, found.elevation_deg)

    return faulty


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faulty", "message"),
    [
        (changed(lambda az, el: (-az, el)), "sign is mirrored: array.steering"),
        (changed(lambda az, el: (az[:1], el[:1])), "2 sources in snapshots .* 2 real angles"),
        (changed(lambda az, el: (np.clip(az, -90, 90), el)), "a circle"),
        (changed(lambda az, el: (az, el[::-1])), "of elevation.* each belongs to its azimuth"),
    ],
)
def test_faults_in_the_wider_scenes_are_named(faulty, message):
    with pytest.raises(AssertionError, match=message):
        check_estimator(faulty, takes={"schedule": "snapshots"})


@pytest.mark.slow
def test_a_function_is_checked_in_the_scenes_that_it_declares_or_can_know_of():
    check_estimator(library, takes={"schedule": "snapshots"})
    with pytest.raises(AssertionError, match="needs snapshots"):
        check_estimator(library)
    check_estimator(lambda x, sources: library(x, sources, None, "snapshots", None, None, 0))


def test_the_noise_level_that_is_told_fits_the_data():
    def told(x, snr_db, noise_variance):
        assert np.mean(abs(x) ** 2) / noise_variance == pytest.approx(10 ** (snr_db / 10), rel=0.1)
        return plain(x)

    check_estimator(told)


def test_a_function_is_checked_without_being_told_the_number_of_sources():
    def by_mdl(x, array, sources=None):
        arguments = {"schedule": "snapshots", "method": "music", "counter": "mdl"}
        return estimate_directions(x, sources, array, **arguments).angle_deg

    untold = {"sources_known": False, "takes": {"schedule": "snapshots", "array": "line"}}
    check_estimator(by_mdl, **untold)
    check_estimator(lambda x: count_sources(x, schedule="snapshots", method="mdl"), **untold)
    with pytest.raises(AssertionError, match=r"with all sources removed it counts \[1, 1"):
        check_estimator(lambda x: 1, **untold)
    with pytest.raises(AssertionError, match="in place of"):
        check_estimator(lambda x, array: -by_mdl(x, array), **untold)
