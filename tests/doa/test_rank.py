"""The rank of a covariance: the test holds its level, and finds what is there."""

import numpy as np
import pytest

from evalframe.doa._rank import covariance_rank


def covariances(powers, noise, snapshots, trials=400, seed=0):
    """Sources with random responses, since the rank owes nothing to the array."""
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    size = len(noise)
    responses = np.exp(2j * np.pi * rng.random((trials, size, len(powers)))) * np.sqrt(powers)
    x = responses @ normal(trials, len(powers), snapshots)
    x += np.sqrt(noise)[:, None] * normal(trials, size, snapshots)
    return x @ x.conj().mT / snapshots


@pytest.mark.parametrize(("size", "snapshots"), [(8, 100), (8, 12), (8, 5), (2, 50), (4, 50)])
@pytest.mark.parametrize("powers", [[], [100.0]])
def test_false_alarms_stay_below_their_level(size, snapshots, powers):
    sample = covariances(powers, np.ones(size), snapshots)
    ranks = covariance_rank(sample, snapshots, 0.05).rank
    assert (ranks > len(powers)).mean() < 0.08
    assert (ranks >= len(powers)).all()


def test_unequal_noise_is_measured_and_adds_no_rank():
    noise = np.geomspace(0.4, 2.5, 8)
    fit = covariance_rank(covariances([3.0, 1.0], noise, 1000, 100), 1000, 0.01)
    assert (fit.rank == 2).mean() > 0.95
    assert np.median(fit.noise, axis=0) == pytest.approx(noise / noise.mean(), rel=0.05)


def test_a_source_far_below_another_is_counted():
    sample = covariances([1e4, 1.0], np.ones(8), 200, 50)
    assert (covariance_rank(sample, 200, 0.001).rank == 2).all()
    assert (covariance_rank(sample, 200, 0.001, most=1).rank == 1).all()


def test_a_covariance_without_noise_has_its_exact_rank():
    sample = covariances([1.0, 1.0, 1.0], np.zeros(6), 50, 20)
    assert (covariance_rank(sample, 50, 0.001).rank == 3).all()


@pytest.mark.parametrize(("ratio", "rank"), [(3, 2), (6, 3)])
def test_with_too_few_elements_to_fit_it_the_noise_may_differ_fourfold(ratio, rank):
    basis = np.fft.fft(np.eye(4)) / 2
    covariance = basis * [1000, 300, ratio, 1] @ basis.conj().T
    assert covariance_rank(covariance[None], 1000, 0.001).rank == rank


@pytest.mark.parametrize(("quiet", "is_measured"), [(0.035, True), (0.013, False)])
def test_an_elements_noise_has_a_lower_bound(quiet, is_measured):
    """The others predict the source at an element to within a fifth of their noise."""
    noise = np.r_[quiet, np.ones(5)]
    fit = covariance_rank((100 * np.ones((6, 6)) + np.diag(noise))[None] + 0j, 1000, 0.001)
    assert (fit.noise[0, 0] / fit.noise[0, 1] < 1.1 * quiet) == is_measured
