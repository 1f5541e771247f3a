"""Each bound against a Fisher matrix made by finite differences over all unknown parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe import Array, Schedule, cramer_rao_bound, direction_bound
from evalframe.doa._bounds import PlaneWaves, deterministic_bound, stochastic_bound
from evalframe.model._scene import Scene
from evalframe.trials import Impulsive, ImpulsiveWindows


class Tapered(Array):
    def steering(self, angle_deg, elevation_deg=0):
        lean = np.radians(np.add(angle_deg, np.multiply(2, elevation_deg)))[..., None]
        return super().steering(angle_deg, elevation_deg) * (2 + np.cos(lean + np.arange(6)))


COUPLED = Array.circular(6, 0.6).with_response(np.eye(6) + 0.3j * np.eye(6, k=1))
TABLE = np.arange(-40, 41, 10), np.c_[0:51:10]
ARRAYS = {
    "line": Array.line(6, 0.4),
    "sparse": Array.line([0, 1, 4, 9, 11, 13]),
    "rectangle": Array.rectangular(2, 3),
    "circle": Array.circular(6, 0.6),
    "volume": Array(np.random.default_rng(0).uniform(-1, 1, (6, 3))),
    "coupled": COUPLED,
    "measured": Array.measured(TABLE[0], COUPLED.steering(*TABLE), TABLE[1]),
    "subclass": Tapered(Array.circular(6, 0.6).positions),
}
SCHEDULES = {
    "sliding": Schedule.sliding(4, 3),
    "snapshots": Schedule.snapshots(6, 3),
    # Out of order, unevenly timed, and with 1, 3 or 4 entries at an instant.
    "switched": Schedule(
        [0, 3, 5, 1, 1, 2, 4, 0, 5, 0, 2], [7, 7, 7, 2, 3.5, 3.5, 3.5, 3.5, 9, 9, 9]
    ),
}
AZIMUTH, ELEVATION = np.array([-25.0, 10.0]), np.array([20.0, 35.0])
SCENES = [(name, False) for name in ARRAYS] + [(name, True) for name in list(ARRAYS)[2:]]


def derivatives(function, point):
    steps = 1e-6 * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in steps]) / 2e-6


def deviations(fisher, count):
    """The pseudo-inverse passes over signals that no entry determines."""
    return np.sqrt(np.linalg.pinv(fisher, rcond=1e-12, hermitian=True).diagonal()[:count])


@pytest.mark.parametrize("signal", ["constant", "tone", "free"])
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize(("array", "searched"), SCENES)
def test_the_deterministic_bound(array, searched, schedule, signal):
    array, schedule, noise = ARRAYS[array], SCHEDULES[schedule], ImpulsiveWindows()
    element, time = schedule.element.ravel(), schedule.time.ravel() - schedule.time.min()
    _, instant, chains = np.unique(time, return_inverse=True, return_counts=True)
    columns = len(chains) if signal == "free" else 1
    parts, frequency = np.random.default_rng(1).normal(size=4 * columns), np.array([0.1, -0.23])

    def mean(p):
        s = p[6:].view(complex).reshape(2, columns)[:, instant if signal == "free" else [0]]
        if signal == "tone":
            s = s * np.exp(2j * np.pi * p[4:6, None] * time)
        return (array.steering(p[:2], p[2:4] if searched else ELEVATION)[:, element] * s).sum(0)

    jacobian = derivatives(mean, np.concatenate([AZIMUTH, ELEVATION, frequency, parts]))
    weights = np.array([noise.fisher_information(count) for count in chains])[instant]
    expected = deviations((jacobian * weights @ jacobian.conj().T).real, 4)

    s = parts.view(complex).reshape(1, 2, columns)
    waves = PlaneWaves(AZIMUTH[None], ELEVATION[None], s @ s.conj().mT, frequency[None], s)
    scene = Scene.of(schedule, array, signal=signal, sources=2, elevations=(0, 50 * searched))
    found = deterministic_bound(scene, waves, noise)
    assert_allclose(found.angle_deg[0], expected[:2], rtol=1e-4)
    assert_allclose(found.elevation_deg[0], expected[2:] if searched else np.nan, rtol=1e-4)


def gaussian_deviations(array, azimuth, elevation, covariance, searched, is_diagonal):
    count = len(azimuth)

    def total(p):
        a = array.steering(p[:count], p[count : 2 * count] if searched else elevation).T
        packed = p[2 * count + 1 :].reshape(count, count)
        upper = (np.triu(packed, 1) + 1j * np.triu(packed.T, 1)) * (not is_diagonal)
        sources = np.diag(packed.diagonal()) + upper + upper.conj().T
        return a @ sources @ a.conj().T + p[2 * count] * np.eye(len(array))

    packed = np.triu(covariance.real) + np.triu(covariance.imag, 1).T
    point = np.concatenate([azimuth, elevation, [1], packed.ravel()])
    scaled = np.linalg.solve(total(point), derivatives(total, point))
    return deviations(20 * np.einsum("iab,jba->ij", scaled, scaled).real, 2 * count)


@pytest.mark.parametrize(
    ("kind", "correlation"),
    [("stochastic", 0), ("stochastic", 0.7), ("stochastic", 1), ("uncorrelated", 0)],
)
@pytest.mark.parametrize(("array", "searched"), SCENES)
def test_the_stochastic_bounds(array, searched, kind, correlation):
    s = np.array([1, 10**-0.3 * np.exp(1j)])
    covariance = np.outer(s, s.conj()) * np.where(np.eye(2), 1, correlation)
    model = ARRAYS[array], AZIMUTH, ELEVATION, covariance, searched, kind == "uncorrelated"
    expected = gaussian_deviations(*model)
    found = direction_bound(
        AZIMUTH,
        [0, -6],
        Schedule.snapshots(6, 20),
        ARRAYS[array],
        kind=kind,
        elevation_deg=ELEVATION,
        estimate_elevation=searched,
        phase_deg=[0, np.degrees(1)],
        correlation=correlation,
    )
    assert_allclose(found.angle_deg, expected[:2], rtol=1e-4)
    assert_allclose(found.elevation_deg, expected[2:] if searched else np.nan, rtol=1e-4)


@pytest.mark.parametrize("gains", [np.ones(4), [1, 0.5j, 2, -1]])
def test_the_wideband_bounds(gains):
    positions, hertz = np.random.default_rng(0).uniform(-0.1, 0.1, (4, 3)), np.array([700, 2900])
    array = Array(positions, speed=343).with_response(gains)
    scene = Scene.of(Schedule.wideband(4, hertz, 3), array, sources=2, elevations=(0, 90))
    bins = [Array(positions * f / 343).with_response(gains) for f in hertz]
    parts = np.random.default_rng(1).normal(size=24)

    def mean(p):
        s = p[4:].view(complex).reshape(2, 2, 3)
        return np.ravel([a.steering(p[:2], p[2:4]).T @ s[:, b] for b, a in enumerate(bins)])

    jacobian = derivatives(mean, np.concatenate([AZIMUTH, ELEVATION, parts]))
    signals = parts.view(complex).reshape(1, 2, 6)
    waves = PlaneWaves(
        AZIMUTH[None], ELEVATION[None], np.eye(2)[None] + 0j, np.zeros((1, 2)), signals
    )
    expected = deviations(2 * (jacobian @ jacobian.conj().T).real, 4)
    assert_allclose(np.ravel(deterministic_bound(scene, waves)), expected, rtol=1e-4)

    def covariances(p):
        """Each bin has a source covariance of its own, and all have one noise power."""
        a = np.array([each.steering(p[:2], p[2:4]).T for each in bins])
        packed = p[5:].reshape(2, 2, 2)
        sources = (packed + packed.mT + 1j * (packed - packed.mT)) / 2
        return a @ sources @ a.conj().mT + p[4] * np.eye(4)

    point = np.concatenate([AZIMUTH, ELEVATION, [1], 2 * [1, 0, 0, 1]])
    scaled = np.linalg.solve(covariances(point), derivatives(covariances, point))
    expected = deviations(3 * np.einsum("ifab,jfba->ij", scaled, scaled).real, 4)
    assert_allclose(np.ravel(stochastic_bound(scene, waves)), expected, rtol=1e-4)


def test_a_table_bounds_what_it_covers_up_to_its_edges():
    schedule, table = Schedule.snapshots(6, 20), ARRAYS["measured"]
    edges = direction_bound([-40, 40], 0, schedule, table).angle_deg
    assert_allclose(edges, direction_bound([-40, 40], 0, schedule, COUPLED).angle_deg, rtol=0.01)
    with pytest.raises(ValueError, match="outside the measured table"):
        direction_bound(40.00001, 0, schedule, table)


def test_more_sources_than_elements():
    azimuth, array = np.linspace(-55, 60, 9), ARRAYS["sparse"]
    scene = azimuth, 0, Schedule.snapshots(6, 20), array
    expected = gaussian_deviations(array, azimuth, 0 * azimuth, np.eye(9), False, True)[:9]
    assert_allclose(direction_bound(*scene, kind="uncorrelated").angle_deg, expected, rtol=1e-4)
    for kind in ("deterministic", "stochastic"):
        assert np.isinf(direction_bound(*scene, kind=kind).angle_deg).all()


def test_it_agrees_with_the_closed_form_and_broadcasts():
    angles, snr_db = np.array([[-70], [0], [33], [90]]), np.array([0, 12])[:, None, None]
    found = direction_bound(angles, snr_db, Schedule.sliding(5, 12), noise=Impulsive()).angle_deg
    assert found.shape == (2, 4, 1)
    assert_allclose(found, cramer_rao_bound(16, snr_db, angles, rf_chains=5, noise=Impulsive()))


def test_close_sources_keep_their_digits():
    """The deterministic bound grows as the inverse of the separation."""
    angles = [[0, 1e-2], [0, 1e-5]]
    wide, close = direction_bound(angles, 0, Schedule.snapshots(8, 10)).angle_deg
    assert_allclose(close, 1000 * wide, rtol=1e-3)


@pytest.mark.parametrize(
    ("angles", "schedule", "settings"),
    [
        ([10, 10], Schedule.sliding(4, 5), {"phase_deg": [0, 70]}),
        ([10], Schedule(range(4), range(4)), {"signal": "tone"}),  # frequency looks like angle
        ([10], Schedule([0, 1, 0, 1], range(4)), {"signal": "free"}),
    ],
)
def test_what_the_data_cannot_show_has_no_finite_bound(angles, schedule, settings):
    assert np.isinf(direction_bound(angles, 10, schedule, **settings).angle_deg).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"schedule": "snapshots"}, r"such as Schedule.sliding\(D, W\)"),
        ({"snr_db": [0, 1, 2]}, r"one shape .* snr_db \(3,\)"),
        ({"snr_db": np.nan}, "snr_db holds NaN"),
        ({"kind": "stochastik"}, "did you mean 'stochastic'"),
        ({"kind": "stochastic", "noise": Impulsive()}, "in Gaussian noise"),
        ({"kind": "uncorrelated", "correlation": 0.5}, "correlation applies"),
        ({"correlation": 2}, "from 0 to 1"),
        ({"estimate_elevation": True}, "a line of elements cannot"),
    ],
)
def test_bad_input(settings, message):
    usual = {"angle_deg": [0, 20], "snr_db": 0, "schedule": Schedule.snapshots(4, 9)}
    with pytest.raises(ValueError, match=message):
        direction_bound(**usual | settings)
