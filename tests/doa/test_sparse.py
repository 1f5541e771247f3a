"""The sparse and covariance fits against cvxpy, plain formulas and the bounds."""

import numpy as np
import pytest
from scipy.optimize import minimize

import evalframe as ef
from evalframe import Array, Schedule, doa
from evalframe.doa._estimators.atomic_norm import toeplitz_fit
from evalframe.doa._sparse import _powers
from evalframe.doa._sparse._sources import _maxima, shrinkage
from evalframe.model import Covariance, Scene
from tests.doa import convex
from tests.doa.scenes import normal, snapshots

LINE, NESTED, FOUR = Array.line(8), Array.line([0, 1, 2, 3, 7, 11]), Array.line([0, 1, 4, 6])
COUPLED = LINE.with_response(
    (np.eye(8) + 0.3j * np.eye(8, k=1) + 0.3j * np.eye(8, k=-1)) * np.exp(1j * np.arange(8) ** 2)
)
ON_GRID = ["sbl", "spice", "iaa", "l1_svd"]
COUNTING = ["sbl", "spice", "iaa", "atomic_norm", "covariance_ml", "ml_adaptive"]
ANY_ARRAY = [*ON_GRID, "omp", "wsf", "stochastic_ml", "covariance_ml", "ml_adaptive"]
ALL = [*ANY_ARRAY, "atomic_norm"]
EIGHT = np.arange(-49.0, 50, 14)


def located(method, x, sources, array=LINE, **more):
    return ef.estimate_directions(x, sources, array, "snapshots", method=method, **more)


def rmse(method, x, angles, array=LINE, **more):
    return np.sqrt(
        np.mean((located(method, x, len(angles), array, **more).angle_deg - angles) ** 2)
    )


def problem(array, count):
    x = snapshots(array, [-20, -8, 35], trials=1, count=count, noise=0.5)
    return x, Scene.of(Schedule.snapshots(len(array), count), array, sources=3)


@pytest.mark.parametrize(("array", "count"), [(LINE, 1), (NESTED, 40), (COUPLED, 3)])
def test_the_costs_on_a_grid_are_those_of_cvxpy(array, count):
    x, scene = problem(array, count)
    fit, width = doa.l1_svd.spectrum(x, scene, oversampling=4), min(3, count)
    atoms, covariance = fit.dictionary.atoms.T, _powers.unit_covariance(x)[0]
    l1 = _powers.principal_columns(x, width)[0], atoms, fit.noise[0] * np.sqrt(len(array))
    ratio = convex.l1_cost(*l1, fit.powers[0], fit.noise[0]) / convex.least_l1_cost(*l1)
    assert 1 - 1e-6 < ratio < 1.001
    fit, spice = doa.spice.spectrum(x, scene, oversampling=4), (covariance, atoms, count)
    ratio = convex.spice_cost(*spice, fit.powers[0], fit.noise[0]) / convex.least_spice_cost(*spice)
    assert 1 - 1e-6 < ratio < 1.001


@pytest.mark.parametrize(("array", "count"), [(LINE, 1), (LINE, 30), (FOUR, 3)])
def test_the_atomic_cost_is_that_of_cvxpy(array, count):
    x, scene = problem(array, count)
    level, places = shrinkage(x, scene, 1, 0.25, count, 0.5), scene.lattice.index
    toeplitz = toeplitz_fit(_powers.sample_columns(x), places, level)[0]
    columns = x[0] / np.sqrt(count * np.mean(np.abs(x) ** 2))
    given = columns, places, level[0] * np.sqrt(len(array))
    ratio = convex.atomic_cost(*given, toeplitz) / convex.least_atomic_cost(*given)
    assert 1 - 1e-4 < ratio < 1.001
    assert np.linalg.eigvalsh(toeplitz)[0] > 0


def gaussian_cost(x, model):
    return np.linalg.slogdet(model)[1] + np.vdot(x, np.linalg.solve(model, x)).real / x.shape[1]


def test_sbl_is_as_low_as_the_published_iteration():
    x, scene = problem(NESTED, 40)
    x /= np.sqrt(np.mean(np.abs(x) ** 2))
    fit = doa.sbl.spectrum(x, scene)
    atoms, powers, noise = fit.dictionary.atoms.T, np.ones(fit.powers.size), 0.1
    for _ in range(500):
        model = (atoms * powers) @ atoms.conj().T + noise * np.eye(6)
        inverse = np.linalg.inv(model)
        gains = np.einsum("mg,mg->g", atoms.conj(), inverse @ atoms).real
        powers *= np.mean(np.abs(atoms.conj().T @ inverse @ x[0]) ** 2, axis=1) / gains
        noise *= np.linalg.norm(inverse @ x[0]) ** 2 / 40 / np.trace(inverse).real
    ours = gaussian_cost(x[0], fit.covariance()[0])
    assert ours == pytest.approx(gaussian_cost(x[0], model), abs=0.01)


@pytest.mark.parametrize("array", [NESTED, Array.rectangular(2, 3), Array.circular(5, 0.5)])
def test_products_by_baseline_are_the_plain_ones(array):
    scene = Scene.of(Schedule.snapshots(len(array), 9), array)
    quick, rng = _powers.dictionary_of(scene), np.random.default_rng(0)
    plain = _powers.Dictionary(array, quick.grid)
    assert type(quick) is not type(plain)
    powers, matrices = rng.random((2, quick.grid.size)), normal(rng, 2, len(array), len(array))
    matrices += matrices.conj().mT
    np.testing.assert_allclose(quick.covariance(powers), plain.covariance(powers), atol=1e-10)
    np.testing.assert_allclose(quick.forms(matrices), plain.forms(matrices), atol=1e-10)


@pytest.mark.parametrize(
    ("method", "coherent"),
    [("covariance_ml", False), ("stochastic_ml", False), ("stochastic_ml", True)],
)
def test_a_likelihood_is_at_the_minimum_that_scipy_finds(method, coherent):
    x = snapshots(COUPLED, [-5, 8], trials=1, count=30, noise=0.7, coherent=coherent)[0]

    def cost(values):
        below = 0 if method == "covariance_ml" else values[5] + 1j * values[6]
        mixed = COUPLED.steering(values[:2]).T @ [[values[2], 0], [below, values[3]]]
        return gaussian_cost(x, mixed @ mixed.conj().T + values[4] ** 2 * np.eye(8))

    best = minimize(cost, [-5, 8, 1, 1, 0.7, 0.1, 0.1], jac="3-point", tol=1e-8).x
    found = located(method, x, 2, COUPLED)
    np.testing.assert_allclose(found.angle_deg, best[:2], atol=1e-3)
    power = np.mean(np.abs(best[2] * COUPLED.steering(best[0])) ** 2)
    assert found.power_db[0] == pytest.approx(10 * np.log10(power), abs=0.01)


def test_omp_takes_the_steps_of_a_plain_pursuit():
    x, grid = snapshots(LINE, [-20, -8, 35], trials=1, noise=0.3)[0], np.linspace(-90, 90, 18001)
    atoms, chosen, residual = LINE.steering(grid).T, [], x
    for _ in range(3):
        chosen.append(np.linalg.norm(atoms.conj().T @ residual, axis=1).argmax())
        residual = x - atoms[:, chosen] @ np.linalg.lstsq(atoms[:, chosen], x)[0]
    np.testing.assert_allclose(located("omp", x, 3).angle_deg, np.sort(grid[chosen]), atol=0.02)


@pytest.mark.parametrize(
    ("method", "array", "angles", "count", "coherent"),
    [
        ("covariance_ml", NESTED, EIGHT, 200, False),
        ("wsf", LINE, [2, 10], 50, True),
        ("stochastic_ml", LINE, [2, 10], 50, True),
    ],
)
def test_the_efficient_ones_reach_their_bound(method, array, angles, count, coherent):
    settings = {"count": len(angles), "angles_deg": list(map(float, angles))}
    data = ef.simulate(
        {
            "array": "line" if array is LINE else "nested",
            "sources": settings | {"correlation": int(coherent)},
            "elements": len(array),
            "snapshots": count,
            "snr_db": 5,
            "noise": "gaussian",
            "trials": 300 if coherent else 60,
        }
    ).squeeze()
    found = located(method, data.x.values, len(angles), array)
    bounds = data.stochastic_crb_deg.values
    bound = np.sqrt(np.mean(bounds**2))
    assert 0.85 < np.sqrt(np.mean((found.angle_deg - angles) ** 2)) / bound < 1.15
    if method != "wsf":
        assert np.median(found.stderr_deg) == pytest.approx(np.median(bounds), rel=0.15)
        assert found.power_db.max() < 16


@pytest.mark.parametrize("method", ["sbl", "spice", "atomic_norm", "covariance_ml"])
def test_a_pair_within_one_peak_is_split(method):
    assert rmse(method, snapshots(LINE, [3, 8], trials=30, count=50, noise=1), [3, 8]) < 1.7


@pytest.mark.parametrize("method", ALL)
def test_a_weak_source_is_not_lost_to_a_strong_one(method):
    weak = snapshots(LINE, [15], count=100, noise=0.3)[::-1]
    assert rmse(method, 20 * snapshots(LINE, [-20.3], count=100) + weak, [-20.3, 15]) < 0.2


def test_covariance_ml_finds_a_source_below_the_error_of_its_grid():
    weak = snapshots(LINE, [15], count=100, noise=1)[::-1]
    x = 1000 * snapshots(LINE, [-20.3], count=100) + weak
    assert rmse("covariance_ml", x, [-20.3, 15]) < 0.4


@pytest.mark.parametrize("method", [*ON_GRID, "atomic_norm", "covariance_ml", None])
def test_more_sources_than_elements(method):
    x = snapshots(NESTED, EIGHT, trials=4, count=400, noise=0.5)
    assert rmse(method, x, EIGHT, NESTED) < 0.7


@pytest.mark.parametrize("method", ALL)
def test_one_snapshot(method):
    line, angles = Array.line(16), [-31, 2, 40]
    x = line.steering(angles).sum(axis=0)[:, None] + 0.05 * normal(np.random.default_rng(0), 16, 1)
    assert rmse(method, x, angles, line) < (0.7 if method == "omp" else 0.15)


def test_sbl_stays_finite_as_its_noise_vanishes_in_one_snapshot():
    line, angles, rng = Array.line(16), [-40, -3, 31], np.random.default_rng(0)
    x = line.steering(angles).sum(axis=0)[:, None] + 0.03 * normal(rng, 6, 16, 1)
    assert rmse("sbl", x, angles, line) < 0.2


@pytest.mark.parametrize("method", ANY_ARRAY)
def test_a_response_and_an_elevation(method):
    assert (
        rmse(method, snapshots(COUPLED, [-25, 30], trials=2, noise=0.1), [-25, 30], COUPLED) < 0.5
    )
    plane = Array.rectangular(3, 4)
    x = snapshots(plane, [-25, 30], [20, -10], trials=2, noise=0.1)
    found = located(method, x, 2, plane, elevations=(-45, 45))
    np.testing.assert_allclose(found.angle_deg, [[-25, 30]] * 2, atol=1)
    np.testing.assert_allclose(found.elevation_deg, [[20, -10]] * 2, atol=1)


@pytest.mark.parametrize("method", ["sbl", "covariance_ml"])
def test_more_sources_than_elements_around_a_circle(method):
    circle, angles = Array.circular(5, 0.55), np.arange(-178.0, 180, 60)
    assert rmse(method, snapshots(circle, angles, trials=2, count=2000), angles, circle) < 1


@pytest.mark.parametrize("method", COUNTING)
def test_they_count_beyond_the_elements(method):
    x = [snapshots(NESTED, EIGHT[:k], trials=1, count=400, noise=0.5)[0] for k in (0, 2, 8)]
    found = located(method, x, None, NESTED)
    assert found.count.tolist() == [0, 2, 8]
    np.testing.assert_allclose(found.angle_deg[2], EIGHT, atol=1.5)


def test_equal_sources_are_counted_in_one_snapshot():
    line, rng = Array.line(16), np.random.default_rng(0)
    x = line.steering([-50, -25, 2, 20, 45]).sum(axis=0)[:, None] + 0.1 * normal(rng, 2, 16, 1)
    assert located("sbl", x, None, line).count.tolist() == [5, 5]


@pytest.mark.parametrize("method", ALL)
def test_only_its_own_covariance_matters(method):
    x = snapshots(NESTED, [-20, 10, 35], trials=3, count=30, noise=1)
    found = located(method, x, 3, NESTED).angle_deg
    np.testing.assert_array_equal(located(method, x[1], 3, NESTED).angle_deg, found[1])
    covariance = Covariance(1e30 * x @ x.conj().mT, snapshots=30)
    np.testing.assert_allclose(located(method, covariance, 3, NESTED).angle_deg, found, atol=1e-3)


@pytest.mark.parametrize("method", [*ON_GRID, "atomic_norm"])
def test_a_spectrum_peaks_at_the_sources(method):
    x = snapshots(LINE, [-20, 30], trials=1, count=3, noise=0.03)[0]
    angles, values = ef.spectrum(x, method, 2)
    assert values.min() >= 0
    assert angles[values * (angles < 5) == values[angles < 5].max()] == pytest.approx(-20, abs=1)
    assert angles[values * (angles > 5) == values[angles > 5].max()] == pytest.approx(30, abs=1)


@pytest.mark.parametrize("method", ["l1_svd", "atomic_norm"])
def test_a_weight_multiplies_the_noise_level_in_the_data_s_units(method):
    x = snapshots(LINE, [0, 9], trials=2, noise=0.5)
    told = located(method, x, 2, noise_variance=0.25, weight=2).angle_deg
    for scale in (1, 1e40):
        found = located(method, scale * x, 2, noise_variance=scale**2).angle_deg
        np.testing.assert_allclose(found, told, atol=1e-4)
    assert np.abs(located(method, x, 2, noise_variance=0.25).angle_deg - told).max() > 1e-3


@pytest.mark.parametrize(("sources", "count"), [(2, 50), (2, 1), (8, 200)])
def test_the_noise_level_is_estimated_without_bias(sources, count):
    x = snapshots(
        NESTED, EIGHT[:: 8 // sources], trials=30, count=count, noise=0.5 - 0.45 * (count < 2)
    )
    scene = Scene.of(Schedule.snapshots(6, count), NESTED, sources=sources)
    told = shrinkage(x, scene, 1, (0.5 - 0.45 * (count < 2)) ** 2, 1, 0.5)
    assert np.mean((shrinkage(x, scene, 1, None, 1, 0.5) / told) ** 2) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("method", "array", "sources", "parameters", "message"),
    [
        ("sbl", LINE, 8, {}, "at most 7 sources"),
        ("wsf", NESTED, 6, {}, "at most 5 sources"),
        ("atomic_norm", COUPLED, 1, {}, "ideal line"),
        ("atomic_norm", Array.circular(8, 1), 1, {}, "needs a line"),
        ("spice", LINE, 1, {"oversampling": 1}, "at least 2 grid points"),
        ("spice", LINE, 1, {"oversampling": 1e5}, "over the limit"),
        ("iaa", LINE, 1, {"iterations": 0}, "iterations"),
        ("l1_svd", LINE, 1, {"weight": 0}, "weight must be a positive"),
        ("atomic_norm", LINE, 1, {"noise_variance": -1}, "noise_variance must be a positive"),
    ],
)
def test_refusals(method, array, sources, parameters, message):
    with pytest.raises(ValueError, match=message):
        located(method, snapshots(array, [10], noise=1), sources, array, **parameters)


def test_the_default_on_a_sparse_line_is_right_with_or_without_correlation():
    x = snapshots(FOUR, angles := [-35, 5, 40], trials=40, count=200, noise=10**-0.5)
    assert rmse(None, x, angles, FOUR) < rmse("coarray_music", x, angles, FOUR) < 0.5
    assert rmse("ml", x, angles, FOUR) > 5
    x = snapshots(NESTED, angles := [0, 7], trials=40, count=100, noise=0.3, coherent=True)
    assert rmse(None, x, angles, NESTED) < 1.3 * rmse("ml", x, angles, NESTED)
    assert rmse("covariance_ml", x, angles, NESTED) > 2 * rmse("ml", x, angles, NESTED)


def test_the_default_changes_only_for_several_free_signals_on_a_sparse_line():
    def default(array, sources=2, **more):
        schedule = Schedule.snapshots(len(array), 50)
        return doa.default_method(Scene.of(schedule, array, sources=sources, **more))

    assert default(FOUR) == default(NESTED, 8) == default(NESTED, None) == "ml_adaptive"
    assert default(FOUR.with_response(np.arange(1, 5))) == "ml_adaptive"
    others = LINE, Array.line([3, 2, 1, 0]), Array.circular(5, 1), Array.line(np.arange(16) ** 2)
    assert {default(FOUR, 1), default(FOUR, signal="constant"), *map(default, others)} == {"ml"}


def test_the_default_leaves_out_masked_elements_and_entries():
    x, mask = snapshots(NESTED, [-35, 5, 40], trials=3, noise=0.3), np.ones((3, 6, 60), bool)
    mask[1, 2], mask[2, 4, :9] = False, False
    found = located(None, np.where(mask, x, np.nan), 3, NESTED, mask=mask).angle_deg
    expected = (
        located(None, x[0], 3, NESTED),
        located(None, np.delete(x[1], 2, axis=0), 3, NESTED.subset([0, 1, 3, 4, 5])),
        located("ml", x[2], 3, NESTED, mask=mask[2]),
    )
    np.testing.assert_allclose(found, [each.angle_deg for each in expected], atol=1e-6)
    with pytest.raises(ValueError, match="single entries needs ml, which finds at most 5"):
        located(None, x, 7, NESTED, mask=mask)


def test_a_peak_across_endfire_is_one_source():
    scene = Scene.of(Schedule.snapshots(8, 60), sources=2)
    dictionary = _powers.dictionary_of(scene)
    beams = np.abs(dictionary.atoms.conj() @ LINE.steering([87, 10]).T) ** 2
    fit = _powers.Powers(LINE, dictionary, beams[None] @ [1, 0.5], np.ones(1))
    found = np.take(dictionary.grid.angles_deg, _maxima(fit, scene, 2))
    np.testing.assert_allclose(found, [[87, 10]], atol=3)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("count", [1, 20])
def test_noise_free_data_with_fewer_sources_than_told_fails(method, count):
    x = [snapshots(LINE, angles, trials=1, count=count)[0] for angles in ([-20.3], [-20.3, 35])]
    assert located(method, x, 2).failed.tolist() == [True, False]


@pytest.mark.parametrize("method", ["sbl", "iaa"])
def test_a_source_lost_to_the_grid_fails_the_trial(method):
    weak = snapshots(LINE, [15], trials=2, count=100, noise=0.3)[::-1]
    x = [[[10]], [[3000]]] * snapshots(LINE, [-20.3], trials=2, count=100) + weak
    found = located(method, x, 2)
    assert found.failed.tolist() == [False, True]
    np.testing.assert_allclose(found.angle_deg[0], [-20.3, 15], atol=0.3)


def test_a_coarser_grid_loses_a_stronger_source():
    plane = Array.rectangular(3, 3)
    weak = snapshots(plane, [15.2], -20, trials=2, count=100, noise=0.3)[::-1]
    x = 30 * snapshots(plane, [-20.3], 10, trials=2, count=100) + weak
    assert located("sbl", x, 2, plane, elevations=(-45, 45)).failed.all()


def test_the_default_s_standard_errors_show_a_rival_fit():
    """On these four places, three correlated sources can fit as well with one of them elsewhere."""
    mixing, angles = np.linalg.cholesky(0.6 + 0.4 * np.eye(3)), [-19.4, -4.6, 35.6]
    rng = np.random.default_rng(0)
    x = FOUR.steering(angles).T @ mixing @ normal(rng, 20, 3, 200) + 0.3 * normal(rng, 20, 4, 200)
    found = located(None, x, 3, FOUR)
    gross = np.abs(found.angle_deg - angles).max(axis=1) > 10
    assert gross.any()
    assert np.median(found.stderr_deg[gross].max(axis=1)) > 5
    clear = located(None, snapshots(FOUR, [-35, 5, 40], count=200, noise=0.3), 3, FOUR)
    assert np.median(clear.stderr_deg) < 0.3


def test_a_weight_that_leaves_nothing_fails_the_trial():
    x = snapshots(LINE, [-20, 15], trials=2, noise=0.3)
    assert located("l1_svd", x, 2, weight=100).failed.all()
