"""Simulations outside the paper's scene."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import evalframe as ef
from evalframe import trials
from evalframe.model._families import ArrayFamily
from evalframe.simulation._faults import Faults
from evalframe.simulation._simulation import Simulation
from evalframe.simulation._sources import Sources
from tests.trials.simulated import first_trials, silence

CIRCLE = {"array": ArrayFamily("circular"), "sector": None, "angles": None}
UNEVEN = ef.Schedule([0, 3, 5, 1, 1, 2, 4, 0], [7, 7, 7, 2, 3.5, 3.5, 2.5, 9])
SCHEDULES = {
    "sliding": {},
    "snapshots": {"snapshots": (5,)},
    "switched": {"schedule": UNEVEN, "signal": "tone"},
}


def signals(batch, scene):
    """``(trial, K, N)``, by least squares; the snapshots must hold nothing else."""
    elevation = batch.per_trial.get("true_elevation_deg", scene.elevations[0])
    steering = scene.array.steering(batch.true_deg, elevation).mT
    found = np.linalg.pinv(steering) @ batch.matrices[:, 0]
    assert_allclose(steering @ found, batch.matrices[:, 0], atol=1e-9)
    return found


def test_sources_on_a_circle_may_lie_across_the_end_of_the_sector():
    batch, _ = first_trials(8, 10, 200, **CIRCLE | {"angles": (170, 200)})
    assert 170 <= batch.true_deg.min() < 180 < batch.true_deg.max() <= 200
    with pytest.raises(ValueError, match="not within sector"):
        first_trials(8, 10, 1, **CIRCLE | {"angles": (0, 400)})


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
def test_snapshots_have_the_stated_powers_and_correlation(correlation):
    sources = Sources(3, angles_deg=(150, -100, 5), power_db=(0, -6, 3), correlation=correlation)
    settings = {"snapshots": (4000,), "elevations": (10, 50), "noise": silence, **CIRCLE}
    batch, scene = first_trials(6, 10, 8, emitters=sources, **settings)
    assert (batch.true_deg == [-100, 5, 150]).all()
    s = signals(batch, scene) / 10 ** (np.array([[4], [13], [10]]) / 20)
    covariance = (s @ s.conj().mT) / 4000
    assert_allclose(abs(covariance) - np.where(np.eye(3), 1, correlation), 0, atol=0.06)
    assert np.ptp(np.angle(covariance[:, 0, 1])) > 3  # the phase between sources is random


def test_constant_sources_keep_their_separation_and_power():
    sources = Sources(2, separation_deg=4, power_db=(0, -20))
    batch, scene = first_trials(8, 6, 1000, emitters=sources, noise=silence, angles=(10, 30))
    assert_allclose(np.diff(batch.true_deg), 4)
    assert stats.kstest(batch.true_deg[:, 0], stats.uniform(10, 16).cdf).pvalue > 1e-3
    steering = scene.array.steering(batch.true_deg)[..., scene.schedule.element.ravel()].mT
    x = batch.matrices.reshape(1000, -1, 1)
    amplitudes = np.linalg.pinv(steering) @ x
    assert_allclose(steering @ amplitudes, x, atol=1e-9)
    assert_allclose(20 * np.log10(abs(amplitudes[..., 0])) - [6, -14], 0, atol=1e-8)


def test_a_row_of_sources_is_centred_on_a_single_angle():
    batch, _ = first_trials(8, 0, 3, emitters=Sources(3, separation_deg=2), angles=(10, 10))
    assert (batch.true_deg == [8, 10, 12]).all()


@pytest.mark.parametrize("count", [2, 4])
def test_random_sources_are_uniform_given_that_they_are_a_beamwidth_apart(count):
    beamwidth = 2 / np.sqrt(8**2 - 1)  # in the sine of the angle

    def least_gap(angles):
        return np.diff(np.sin(np.radians(angles))).min(axis=1)

    drawn = first_trials(8, 0, 1024, emitters=Sources(count))[0].true_deg
    assert least_gap(drawn).min() == pytest.approx(beamwidth, rel=0.01)
    plain = np.sort(np.random.default_rng(0).uniform(-60, 60, (100_000, count)))
    for ours, rejected in zip(drawn.T, plain[least_gap(plain) > beamwidth].T, strict=True):
        assert stats.ks_2samp(ours, rejected).pvalue > 1e-3


def test_a_circle_draws_and_searches_all_around():
    batch, scene = first_trials(8, 0, 1024, emitters=Sources(5), **CIRCLE)
    assert scene.sector == (-180, 180)
    assert_allclose(np.linalg.norm(np.diff(scene.array.positions, axis=0), axis=1), 0.5)
    assert stats.kstest(batch.true_deg.ravel(), stats.uniform(-180, 360).cdf).pvalue > 1e-3
    gaps = np.diff(batch.true_deg, append=batch.true_deg[:, :1] + 360)
    radius = np.linalg.norm(scene.array.positions[0])
    assert gaps.min() == pytest.approx(np.degrees(1 / (6**0.5 * radius)), rel=0.01)


@pytest.mark.parametrize(("frequency", "limits"), [(None, (-1, 1)), ((0.2, 0.3), (0.2, 0.3))])
def test_a_switched_tone(frequency, limits):
    settings = {"emitters": Sources(frequency=frequency), "noise": silence}
    batch, scene = first_trials(6, 0, 1024, **SCHEDULES["switched"], **settings)
    tone = batch.matrices[:, 0] / scene.array.steering(batch.true_deg)[:, UNEVEN.element]
    found = np.angle(tone[:, 6] / tone[:, 3]) / (2 * np.pi * 0.5)
    expected = tone[:, 3:4] * np.exp(2j * np.pi * found[:, None] * (UNEVEN.time - 2))
    assert_allclose(tone, expected, atol=1e-9)
    assert stats.kstest(found, stats.uniform(limits[0], np.ptp(limits)).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("kind", "elements", "places"),
    [
        ("nested", 6, [0, 1, 2, 3, 7, 11]),
        ("nested", 5, [0, 1, 2, 5, 8]),
        ("coprime", 10, [0, 3, 5, 6, 9, 10, 12, 15, 20, 25]),
    ],
)
def test_sparse_lines_are_those_of_the_literature(kind, elements, places):
    assert ArrayFamily(kind).build(elements, 0.4) == ef.Array.line(places, 0.4)


@pytest.mark.slow
@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("name", dir(trials))
def test_every_noise_and_impairment_applies_to_every_schedule(name, schedule):
    model = getattr(trials, name)()
    plain = {"emitters": Sources(2), **SCHEDULES[schedule], **CIRCLE}
    is_impairment = "._impairments." in type(model).__module__
    change = {"impairments": {"it": model}} if is_impairment else {"noise": model}
    clean, _ = first_trials(6, 0, 200, noise=silence, **plain)
    batch, scene = first_trials(6, 0, 200, **{"noise": silence, **plain, **change})
    assert batch.matrices.shape == (200, 1, *scene.schedule.shape)
    assert_array_equal(batch.true_deg, clean.true_deg)
    assert 0.01 < np.median(abs(batch.matrices - clean.matrices)) < 3
    has_none = is_impairment or (name == "Correlated" and schedule != "snapshots")
    assert ("crb_deg" in batch.per_trial) == (not has_none)


def test_entries_of_one_instant_share_their_impulses_and_phases():
    plain = {**SCHEDULES["switched"], "noise": silence}
    clean = first_trials(6, 0, 500, **plain)[0].matrices[:, 0]

    def changed(**settings):
        return first_trials(6, 0, 500, **plain | settings)[0].matrices[:, 0]

    together = UNEVEN.time[:, None] == UNEVEN.time
    hit = abs(changed(noise=trials.ImpulsiveWindows(0.5, 1e12)) - clean) > 1e-4
    assert_array_equal((hit[:, :, None] == hit[:, None]).all(axis=0), together)
    turned = changed(impairments={"it": trials.IncoherentWindows()}) / clean
    assert_array_equal(np.isclose(turned[:, :, None], turned[:, None]).all(axis=0), together)
    walk = np.angle(changed(impairments={"it": trials.PhaseDrift(2)}) / clean, deg=True)
    assert_allclose(walk.var(axis=0), 4 * (UNEVEN.time - 2) / 0.5, rtol=0.2, atol=1e-9)


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_dead_elements_of_a_rectangle(schedule):
    plain = {"array": ArrayFamily("rectangular", 2), **SCHEDULES[schedule]}
    batch, scene = first_trials(6, 0, 5, faults=Faults(((1, 2), 1), mode="mask"), **plain)
    assert (batch.mask == ~np.isin(scene.schedule.element, [1, 5])).all()
    assert_array_equal(batch.matrices == first_trials(6, 0, 5, **plain)[0].matrices, batch.mask)


def test_each_trial_has_the_bound_of_its_own_signals():
    settings = {"emitters": Sources(2, correlation=0.5), "snapshots": (3,), **CIRCLE}
    batch, scene = first_trials(6, 3, 4, **settings)
    s = signals(first_trials(6, 3, 4, noise=silence, **settings)[0], scene)
    for bound, angles, sample in zip(batch.per_trial["crb_deg"], batch.true_deg, s, strict=True):
        (first, cross), (_, second) = sample @ sample.conj().T / 3
        expected = ef.direction_bound(
            angles,
            10 * np.log10([first.real, second.real]),
            scene.schedule,
            scene.array,
            correlation=abs(cross) / np.sqrt(abs(first * second)),
            phase_deg=[np.angle(cross, deg=True), 0],
        )
        assert_allclose(bound, expected.angle_deg)


@pytest.mark.parametrize(
    ("array", "count", "kind"),
    [("line", 2, "stochastic"), ("nested", 2, "uncorrelated"), ("nested", 8, "uncorrelated")],
)
def test_the_stochastic_bound_holds_for_all_methods_that_suit_the_array(array, count, kind):
    settings = {"array": ArrayFamily(array), "emitters": Sources(count), "snapshots": (50,)}
    batch, scene = first_trials(6, 5, 4, **settings)
    expected = ef.direction_bound(batch.true_deg, 5, scene.schedule, scene.array, kind=kind)
    assert_allclose(batch.per_trial["stochastic_crb_deg"], expected.angle_deg)
    assert ("crb_deg" in batch.per_trial) == (count < 6)
    assert (
        "stochastic_crb_deg"
        not in first_trials(6, 5, 4, noise=trials.Laplace(), **settings)[0].per_trial
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"emitters": Sources(2, power_db=(0, -3)), "elevations": (20, 60), **CIRCLE},
        {"emitters": Sources(2, correlation=0.9), "snapshots": (20,)},
        {"schedule": "bluetooth", "signal": "tone", "array": ArrayFamily("rectangular")},
    ],
    ids=SCHEDULES,
)
def test_maximum_likelihood_attains_each_trials_bound(settings):
    batch, scene = first_trials(8, 25, 600, **settings)
    known = {"signal": scene.signal, "elevations": scene.elevations, "method": "ml"}
    found = ef.estimate_directions(
        batch.matrices[:, 0], scene.sources, scene.array, scene.schedule, **known
    )
    errors = (found.angle_deg.squeeze() - batch.true_deg) / batch.per_trial["crb_deg"]
    assert np.median(abs(errors)) == pytest.approx(stats.norm.ppf(0.75), rel=0.1)


def test_every_new_setting_enters_the_identity_and_no_cell_does():
    changes = [
        {},
        {"array": ArrayFamily("nested")},
        {"array": ArrayFamily("rectangular", 2)},
        {"array": ArrayFamily("rectangular", 4)},
        {"snapshots": (5,)},
        {"snapshots": (5,), "signal": "tone"},
        {"signal": "free"},
        {"schedule": "bluetooth", "signal": "tone"},
        {"schedule": UNEVEN, "signal": "tone"},
        {"schedule": ef.Schedule(UNEVEN.element, 2 * UNEVEN.time), "signal": "tone"},
        {"elevations": (20, 20)},
        {"emitters": Sources(2)},
        {"emitters": Sources(2, separation_deg=3)},
        {"emitters": Sources(2, power_db=(0, 1))},
        {"emitters": Sources(known=False)},
        {"emitters": Sources(0, known=False)},
        {"emitters": Sources(range=50)},
        {"snapshots": (5,), "emitters": Sources(waveform="bpsk")},
        {"snapshots": (5,), "bandwidth": 0.2},
        {"snapshots": (5,), "bandwidth": 0.2, "bins": 4},
        {"array": ArrayFamily(response=[1] * 7 + [2])},
        {"array": ArrayFamily(response=[1] * 7 + [2j])},
        {"array": ArrayFamily(speed=343, frequency=300)},
        {"array": ArrayFamily(speed=343, frequency=200)},
    ]
    identities = [Simulation((8,), (0,), **change).identity() for change in changes]
    assert len(set(map(str, identities))) == len(changes)
    assert Simulation((8,), (0,), signal="constant").identity() == identities[0]
    assert Simulation((4, 16), (3,), snapshots=(1, 9)).identity() == identities[4]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("array=rectangular array.rows=3", "use a multiple of 3"),
        ("array=rectangular elements=7", "make no rectangle"),
        ("array=coprime elements=7", "use 6 or 8"),
        ("array=positions", "needs array.positions"),
        ("array=positions array.positions=[0,1,4]", "use array=sparse"),
        ("array=sparse", "lists 4 elements, but there are 8"),
        ("elevations=[0,30]", "a line of elements cannot"),
        ("sources.count=9", "holds 7 sources a beamwidth apart"),
        ("sources.count=3 sources.separation_deg=70", "do not fit in angles"),
        ("sources.count=3 sources.angles_deg=[0,9]", "lists 2 values, but sources.count is 3"),
        ("sources.angles_deg=[0,0]", "twice"),
        ("sources.angles_deg=[0,100]", "not within sector"),
        ("sources.count=2 sources.correlation=0.5", "coherent already"),
        ("sources.frequency=0.1", "add signal=tone"),
        ("sources.count=0", "add sources.known=false"),
        ("sources.known=maybe", "true or false"),
        ("sources.waveform=bpsk", "add snapshots=N"),
        ("snapshots=10 sources.waveform=qspk", "did you mean 'qpsk'"),
        ("bandwidth=0.2", "needs snapshots=N"),
        ("snapshots=10 bandwidth=3000", "share of the band's centre"),
        ("snapshots=10 bins=4", "add bandwidth"),
        ("snapshots=10 bandwidth=0.2 bins=1e9", "over the limit"),
        ("snapshots=10 rf_chains=3", "applies to sliding windows"),
        ("snapshots=10 schedule=bluetooth", "exclude each other"),
        ("snapshots=1e9", "over the limit"),
        ("schedule={element:[0,0,1],time:[0,1,2]}", "needs a signal"),
        ("schedule=snapshots", "snapshots=N"),
        ("schedule=blutooth", "did you mean 'bluetooth'"),
    ],
)
def test_impossible_settings_name_the_fix(overrides, message):
    elements = [] if "elements" in overrides else ["elements=8"]
    with pytest.raises(ValueError, match=message):
        ef.simulate([*overrides.split(), *elements])
