"""Stored results and published tables rest on these draws. A change here changes every trial."""

import pytest

from evalframe import trials
from evalframe.trials._faults import Faults
from tests.trials.simulated import simulate

# The sum of the entries of trial 1029, which is on the second page, at M = 8 and 5 dB.
PINNED = [
    ({"noise": trials.Gaussian()}, -19.311436673 + 16.717750727j),
    ({"noise": trials.Impulsive()}, -20.891824433 + 6.793676369j),
    ({"noise": trials.ImpulsiveWindows()}, -13.410725115 + 9.455586224j),
    ({"noise": trials.Laplace()}, -15.612794268 + 11.859991809j),
    ({"noise": trials.StudentT()}, -17.010823113 + 11.568326249j),
    ({"noise": trials.AlphaStable()}, -18.074219207 + 17.488559538j),
    ({"impairments": {"it": trials.GainError()}}, -19.293296884 + 15.642173452j),
    ({"impairments": {"it": trials.PhaseError()}}, -17.420835930 + 16.601582473j),
    ({"impairments": {"it": trials.PhaseDrift()}}, -20.806508342 + 14.861060301j),
    ({"impairments": {"it": trials.SecondPath()}}, -18.657466638 + 16.128082698j),
    ({"faults": Faults((2,))}, -9.115182387 + 18.257155114j),
]


@pytest.mark.parametrize(("settings", "total"), PINNED, ids=repr)
def test_the_draws_are_frozen(settings, total):
    x, true_deg = simulate(8, 5, 1030, **settings)
    assert true_deg[-1] == pytest.approx(9.598726447823566, abs=1e-12)
    assert x[-1].sum() == pytest.approx(total, abs=1e-8)
