"""The counters, and what estimators return where they are not told the number of sources."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2

from evalframe import Array, Directions, Schedule, count_sources, doa, estimate_directions, spectrum
from evalframe.doa import Declaration, EstimatorCall
from evalframe.model import Covariance, Scene
from tests.doa.scenes import normal, snapshots, windows

LINE = Array.line(8)
UNKNOWN = Scene.of(Schedule.snapshots(8, 60), sources=None)
PLANE = Scene.of(
    Schedule.snapshots(8, 60), Array.rectangular(2, 4), sources=None, elevations=(0, 50)
)
FOR_SNAPSHOTS = [name for name in dir(doa) if not getattr(doa, name).objection(UNKNOWN)]


def none_to_three():
    angles = [-40, 5, 35]
    x = [snapshots(LINE, angles[:k], trials=1, noise=0.1)[0] for k in range(4)]
    return np.stack(x), [angles[:k] + [np.nan] * (3 - k) for k in range(4)]


def wax_and_kailath(x, method):
    size, count = x.shape
    values = np.linalg.svd(x, compute_uv=False) ** 2
    scores = []
    for k in range(size):
        ratio = np.prod(values[k:] ** (1 / (size - k))) / values[k:].mean()
        fit, free = -count * (size - k) * np.log(ratio), k * (2 * size - k)
        scores.append(2 * fit + 2 * free if method == "aic" else fit + free * np.log(count) / 2)
    return np.argmin(scores)


@pytest.mark.parametrize("method", ["mdl", "aic"])
@pytest.mark.parametrize("count", [5, 12, 200])
def test_the_criteria_are_those_of_plain_numpy(method, count):
    levels = np.geomspace(0.1, 8, 10)
    x = np.concatenate([snapshots(LINE, [-5, 5, 40], count=count, noise=n) for n in levels])
    expected = [wax_and_kailath(each if count > 8 else each.T, method) for each in x]
    assert len(set(expected)) > 2
    assert count_sources(x, schedule="snapshots", method=method).tolist() == expected
    assert count_sources(x, schedule="snapshots", method=method, most=1).max() == 1


def rank_p_values(x, rank):
    """Of this rank in white noise and in any diagonal noise, by the chi-squared laws of large N."""
    size, count = x.shape
    spare, covariance = size - rank, x @ x.conj().T / count

    def misfit(log_powers):
        scales = np.exp(-log_powers / 2)
        least = np.linalg.eigvalsh(covariance * np.outer(scales, scales))[:spare]
        return 2 * count * np.sum(least - np.log(least) - 1)

    level = np.log(np.linalg.eigvalsh(covariance)[:spare].mean())
    white = np.full(size, level)
    unequal = minimize(misfit, white, bounds=[(level - 3, level + 3)] * size, tol=1e-4).fun
    return chi2.sf(misfit(white), spare**2 - 1), chi2.sf(unequal, spare**2 - size)


@pytest.mark.parametrize("spread", [1, 2])
def test_the_factor_test_is_that_of_plain_numpy(spread):
    rng, decided = np.random.default_rng(spread), []
    for amplitude in np.geomspace(0.05, 0.8, 16):
        waves = amplitude * np.array([1, 0.4]) * LINE.steering([-20, 30]).T @ normal(rng, 2, 500)
        x = waves + np.geomspace(1, spread, 8)[:, None] * normal(rng, 8, 500)
        p = np.array([max(rank_p_values(x, rank)) for rank in range(3)] + [1])
        # The library's law for finite N differs a little, so a p near the level may go either way.
        least, most = np.argmax(p > 0.01 / 1.5), np.argmax(p > 0.01 * 1.5)
        assert (
            least <= count_sources(x, LINE, "snapshots", method="factor", false_alarm=0.01) <= most
        )
        decided += [least] * int(least == most)
    assert len(decided) >= 14
    assert set(decided) >= {0, 1, 2}


def test_the_factor_test_holds_its_level_in_unequal_noise():
    noise = np.geomspace(0.5, 2, 8)[:, None] * normal(np.random.default_rng(1), 400, 8, 200)
    x = 3 * snapshots(LINE, [-20, 30], trials=400, count=200) + noise
    found = count_sources(x, schedule="snapshots", method="factor", false_alarm=0.05)
    assert found.min() == 2
    assert 0.02 < np.mean(found > 2) < 0.09
    assert count_sources(x[:20], schedule="snapshots", method="mdl").min() > 2


@pytest.mark.parametrize("method", ["mdl", "factor"])
def test_a_rank_needs_no_calibration(method):
    bent = LINE.with_response(np.exp(0.1j * np.random.default_rng(0).normal(size=8)))
    x = snapshots(bent, [-20, 30], count=1000, noise=0.03)
    assert count_sources(x[:2], schedule="snapshots", most=3).min() > 2
    assert (count_sources(x, schedule="snapshots", method=method) == 2).all()


@pytest.mark.parametrize("method", ["mdl", "aic", "factor"])
def test_a_rank_is_found_without_noise_in_windows_and_under_a_mask(method):
    x = snapshots(LINE, [-20, 30])
    assert (count_sources(1e90 * x, schedule="snapshots", method=method) == 2).all()
    assert (count_sources(windows(Array.line(16), [-20, 30], 6), method=method) == 2).all()
    x, mask = snapshots(LINE, [-20, 30], noise=0.7), np.ones((6, 8, 60), bool)
    mask[::2, 3], mask[::2, 1, :5] = False, False
    found = count_sources(np.where(mask, x, np.nan), None, "snapshots", mask=mask, method=method)
    cut = np.delete(x[::2, :, 5:], 3, axis=1)
    assert (found[::2] == count_sources(cut, schedule="snapshots", method=method)).all()
    assert (found[1::2] == count_sources(x[1::2], schedule="snapshots", method=method)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: count_sources(x, None, "snapshots", method="MDL"), "unknown counter 'MDL'"),
        (lambda x: count_sources(x[:, :1], None, "snapshots", method="aic"), "2 snapshots"),
        (lambda x: estimate_directions(x, schedule="snapshots", counter="mdl"), "sources=None"),
        (lambda x: spectrum(x, sources=None), "sources"),
    ],
)
def test_what_cannot_be_counted_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(snapshots(LINE, [10])[0])


@pytest.mark.parametrize("counter", [None, "mdl"])
@pytest.mark.parametrize("method", ["ml", "music", "esprit", "capon"])
def test_an_estimator_returns_as_many_directions_as_there_are(method, counter):
    x, angles = none_to_three()
    arguments = {"schedule": "snapshots", "method": method, "counter": counter}
    found = estimate_directions(x.reshape(2, 2, 8, 60), None, **arguments)
    assert found.count.tolist() == [[0, 1], [2, 3]]
    np.testing.assert_allclose(found.angle_deg.reshape(4, 3), angles, atol=0.3)
    assert estimate_directions(x[0], None, **arguments).angle_deg.shape == (0,)
    assert estimate_directions(x[:0], None, **arguments).count.shape == (0,)


def test_too_high_a_count_gives_what_the_method_can_find():
    x = windows(Array.line(16), [-20, 30], 8, noise=0.01)
    assert (estimate_directions(x, None).count == 2).all()
    assert (estimate_directions(x, None, method="hankel_mixed").count == 1).all()
    close = snapshots(LINE, [0, 4], noise=0.01)
    arguments = {"schedule": "snapshots", "method": "bartlett", "sector": (-8, 12)}
    assert estimate_directions(close, 2, **arguments).failed.all()
    assert (estimate_directions(close, None, **arguments).count == 1).all()


def answer(result, scene=UNKNOWN, count=1):
    call = EstimatorCall(lambda x, sources=None: sources or result, batched=count > 1)
    return call.locate(np.ones((count, 8, 60)), scene)


@pytest.mark.parametrize(
    ("result", "count", "angles"),
    [
        ([], 0, []),
        (7.0, 1, [7]),
        ([7], 1, [7]),
        ((9, -3), 2, [-3, 9]),
        ([np.nan, 4.0], 1, [4]),
        (np.nan, -1, []),
        ([1, np.inf], -1, []),
        (np.int64(3), 3, []),
        (Directions.padded([[np.nan, 2]], 0).take(0), 1, [2]),
    ],
)
def test_a_function_answers_with_any_number_of_angles_or_with_a_count(result, count, angles):
    found = answer(result)
    assert found.count.tolist() == [count]
    assert found.angle_deg[np.isfinite(found.angle_deg)].tolist() == angles


@pytest.mark.parametrize(
    ("array", "most"), [(LINE, 8), (Array.line([0, 1, 2, 3, 4, 9, 14, 19]), 19)]
)
def test_an_integer_is_no_count_if_the_array_cannot_show_so_many(array, most):
    scene = Scene.of(UNKNOWN.schedule, array, sources=None)
    assert answer(most, scene).count.tolist() == [most]
    with pytest.raises(ValueError, match=rf"for one angle, return \[{most + 1}\]"):
        answer(most + 1, scene)


def test_batches_and_elevations_of_any_length():
    assert answer([[1, 2], [], [3]], count=3).count.tolist() == [2, 0, 1]
    assert answer(np.array([[1, 2], [np.nan, 5]]), count=2).count.tolist() == [2, 1]
    assert answer(np.array([2, 0]), count=2).count.tolist() == [2, 0]
    assert answer(([], []), PLANE).count.tolist() == [0]
    assert answer(([5, 1], [20, 30]), PLANE).elevation_deg.tolist() == [[30, 20]]
    found = answer(([[5], []], [[20], []]), PLANE, count=2)
    assert (found.count.tolist(), found.elevation_deg[0, 0]) == ([1, 0], 20)
    for result, scene, count in [
        (-20, UNKNOWN, 1),
        (None, UNKNOWN, 1),
        ([1, 2], PLANE, 1),
        ([[1]], UNKNOWN, 2),
    ]:
        with pytest.raises(ValueError, match=r"expected|bare integer"):
            answer(result, scene, count)


def test_a_function_that_needs_the_number_is_refused_or_given_a_counter():
    def mine(x, sources):
        return estimate_directions(x, sources, schedule="snapshots", method="music").angle_deg

    assert "default None" in Declaration().objection(EstimatorCall(mine), UNKNOWN)
    doa.check_parameters(mine, {"counter": "mdl"}, "mine", positional=1)
    call, (x, angles) = EstimatorCall(mine, {"counter": "mdl"}), none_to_three()
    assert Declaration().objection(call, UNKNOWN) is None
    np.testing.assert_allclose(call.locate(x, UNKNOWN).angle_deg, angles, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("name", FOR_SNAPSHOTS)
@pytest.mark.parametrize("count", [5, 60])
def test_a_covariance_gives_the_same_answer_or_is_refused_by_name(name, count):
    x = snapshots(LINE, [-20, 30], trials=2, count=count, noise=0.3)
    covariance = Covariance(x @ x.conj().mT / count, count)
    if not getattr(doa, name).traits.takes_covariance:
        with pytest.raises(ValueError, match=f"{name} needs the snapshots themselves"):
            estimate_directions(covariance, 2, method=name)
        return
    expected = estimate_directions(x, 2, schedule="snapshots", method=name).angle_deg
    assert np.isfinite(expected).all()
    found = estimate_directions(covariance, 2, method=name).angle_deg
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("method", ["mdl", "aic", "factor"])
def test_a_covariance_is_counted_with_its_true_number_of_snapshots(method):
    x = np.concatenate([snapshots(LINE, [-5, 5], count=300, noise=n) for n in (1, 4, 6, 30)])
    expected = count_sources(x, schedule="snapshots", method=method)
    assert (count_sources(Covariance(x @ x.conj().mT / 300, 300), method=method) == expected).all()
