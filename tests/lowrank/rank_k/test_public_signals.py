import numpy as np
import pytest

import evalframe as ef
from tests.lowrank.rank_k.public_signals import nist_errors, share_left, with_spikes

pytestmark = pytest.mark.slow


def test_lanczos3(outside_data):
    parameters, deviations = nist_errors(outside_data / "nist/Lanczos3.dat")
    assert parameters < 1e-6
    assert deviations < 1e-4


def test_lanczos1(outside_data):
    assert nist_errors(outside_data / "nist/Lanczos1.dat")[0] < 1e-8


@pytest.mark.parametrize(("rank", "most"), [(5, 0.146), (10, 0.074), (20, 0.047)])
def test_spectroscopy(outside_data, rank, most):
    y = np.load(outside_data / "mrs/fid.npy")
    assert share_left(ef.fit_exponentials(y, rank).series, y) <= most


def test_spectroscopy_with_spikes(outside_data):
    y = np.load(outside_data / "mrs/fid.npy")
    assert share_left(ef.fit_exponentials(with_spikes(y, 0), 10, norm="l1").series, y) <= 0.085
