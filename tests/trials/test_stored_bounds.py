"""The bounds that a simulation stores, against Fisher matrices from numerical derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from evalframe.model import Array, ArrayFamily
from evalframe.simulation import Simulation, Sources
from evalframe.trials import Correlated, MutualCoupling, Nonuniform, PositionError, Quantization
from tests.trials.simulated import first_trials, silence

COUPLED = np.eye(5) + np.random.default_rng(0).normal(0, 0.2, (5, 5, 2)) @ [1, 1j]
WITH_RESPONSE = {"array": ArrayFamily(response=COUPLED.tolist())}
BAND = {"bandwidth": 0.6, "bins": 3}


def jacobian(function, at, step=1e-5):
    return np.array(
        [(function(at + h) - function(at - h)) / (2 * step) for h in step * np.eye(len(at))]
    )


def responses(angle_deg, settings):
    """``(bin, M, K)``, from the formula of a line."""
    frequencies = np.array([0.7, 1, 1.3] if "bandwidth" in settings else [1])[:, None, None]
    ideal = np.exp(-1j * np.pi * frequencies * np.outer(range(5), np.sin(np.radians(angle_deg))))
    return COUPLED @ ideal if "array" in settings else ideal


@pytest.mark.parametrize(
    "settings",
    [
        {"noise": Nonuniform(15)},
        {"noise": Correlated(0.7)},
        {"emitters": Sources(2, waveform="bpsk")},
        WITH_RESPONSE,
        BAND,
        {"noise": Correlated(0.7), **WITH_RESPONSE, **BAND},
    ],
    ids=["nonuniform", "correlated", "bpsk", "response", "wideband", "together"],
)
def test_the_deterministic_bound(settings):
    settings = {"emitters": Sources(2, power_db=(0, -4)), "snapshots": (3,)} | settings
    batch, _ = first_trials(5, 6, 2, **settings)
    clean = first_trials(5, 6, 2, **settings | {"noise": silence})[0].matrices
    noise = settings["noise"].covariance(Array.line(5)) if "noise" in settings else np.eye(5)
    for bound, angles, x in zip(batch.per_trial["crb_deg"], batch.true_deg, clean, strict=True):
        s = np.linalg.pinv(responses(angles, settings)) @ x.reshape(5, -1, 3).swapaxes(0, 1)

        def mean(values, shape=s.shape):
            return responses(values[:2], settings) @ values[2:].view(complex).reshape(shape)

        slopes = jacobian(mean, np.append(angles, s.ravel().view(float)))
        fisher = 2 * np.einsum("ibmn,mk,jbkn->ij", slopes.conj(), np.linalg.inv(noise), slopes).real
        assert_allclose(bound, np.sqrt(np.diag(np.linalg.inv(fisher))[:2]), rtol=1e-6)


@pytest.mark.parametrize("settings", [WITH_RESPONSE, BAND], ids=["response", "wideband"])
def test_the_stochastic_bound(settings):
    batch, _ = first_trials(
        5, 6, 2, emitters=Sources(2, power_db=(0, -4)), snapshots=(7,), **settings
    )
    for bound, angles in zip(batch.per_trial["stochastic_crb_deg"], batch.true_deg, strict=True):

        def covariances(values):
            a, parts = responses(values[:2], settings), values[3:].reshape(-1, 2, 2)
            sources = (parts + parts.mT) / 2 + 1j * (parts - parts.mT)
            return a @ sources @ a.conj().mT + values[2] * np.eye(5)

        powers = np.tile([10**0.6, 0, 0, 10**0.2], settings.get("bins", 1))
        true = np.array([*angles, 1, *powers])
        slopes = np.linalg.inv(covariances(true)) @ jacobian(covariances, true)
        fisher = 7 * np.einsum("ibmk,jbkm->ij", slopes, slopes).real
        assert_allclose(bound, np.sqrt(np.diag(np.linalg.inv(fisher))[:2]), rtol=1e-6)


def test_unequal_noise_in_the_papers_scene_has_its_own_bound():
    noise = Nonuniform(powers=[9, 1, 1, 1, 1, 2])
    batch, scene = first_trials(6, 0, 3, noise=noise)
    assert not Simulation((6,), (0,), noise=noise).cell(6, 0).facts()
    element = scene.schedule.element.ravel()
    deviations = np.sqrt(np.array(noise.powers) / 2.5)[element]

    def mean(values):
        return (
            (values[1] + 1j * values[2]) * Array.line(6).steering(values[0])[element] / deviations
        )

    for bound, angle in zip(batch.per_trial["crb_deg"], batch.true_deg, strict=True):
        slopes = jacobian(mean, np.array([angle, 1, 0]))
        assert bound == pytest.approx(
            np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)[0, 0] ** 0.5
        )


@pytest.mark.parametrize(
    ("settings", "names"),
    [
        ({"impairments": {"it": MutualCoupling(0)}}, ("crb_deg", "stochastic_crb_deg")),
        ({"emitters": Sources(waveform="qpsk")}, ("crb_deg",)),
        ({"noise": Correlated()}, ("crb_deg",)),
        ({"noise": Correlated(), "snapshots": None}, ()),
        ({"emitters": Sources(range=1e3)}, ()),
        ({"impairments": {"it": MutualCoupling()}}, ()),
        ({"impairments": {"it": PositionError()}}, ()),
        ({"impairments": {"it": Quantization(8)}}, ()),
        ({"impairments": {"it": lambda rng, x: x}}, ()),
    ],
)
def test_a_bound_is_stored_only_where_it_holds(settings, names):
    assert Simulation((5,), (0,), **{"snapshots": (4,)} | settings).per_trial == names
