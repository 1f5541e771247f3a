"""Stored results and published tables rest on these draws. A change here changes every trial."""

import pytest

from evalframe import trials
from evalframe.model._families import ArrayFamily
from evalframe.simulation._faults import Faults
from evalframe.simulation._sources import Sources
from tests.trials.simulated import first_trials, simulate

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
    ({"impairments": {"it": trials.FrequencyOffset()}}, -23.914498392 + 13.673862275j),
    ({"impairments": {"it": trials.IncoherentWindows()}}, 4.714092534 - 13.478946107j),
    ({"faults": Faults((2,))}, -9.115182387 + 18.257155114j),
]
CIRCLE = {"array": ArrayFamily("circular"), "sector": None, "angles": None}
# The same of trial 2 in other scenes. To change one, raise the simulation's REVISION.
OTHER_SCENES = [
    ({"emitters": Sources(3, power_db=(0, -3, 2))}, -13.534017546 + 31.079359156j),
    ({"emitters": Sources(2, separation_deg=4), "snapshots": (5,)}, 4.887608429 + 0.986082756j),
    (
        {
            "emitters": Sources(2, correlation=0.5),
            "snapshots": (5,),
            "array": ArrayFamily("nested"),
        },
        7.380037093 + 3.265911751j,
    ),
    ({"emitters": Sources(2), "elevations": (10, 50), **CIRCLE}, 4.120394005 + 9.738382956j),
    ({"schedule": "bluetooth", "signal": "tone"}, 27.653046652 - 1.990394697j),
]


@pytest.mark.parametrize(("settings", "total"), PINNED, ids=repr)
def test_the_draws_are_frozen(settings, total):
    x, true_deg = simulate(8, 5, 1030, **settings)
    assert true_deg[-1] == pytest.approx(9.598726447823566, abs=1e-12)
    assert x[-1].sum() == pytest.approx(total, abs=1e-8)


@pytest.mark.parametrize(("settings", "total"), OTHER_SCENES)
def test_the_draws_of_other_scenes_are_frozen(settings, total):
    assert first_trials(8, 5, 3, **settings)[0].matrices[-1].sum() == pytest.approx(total, abs=1e-8)
