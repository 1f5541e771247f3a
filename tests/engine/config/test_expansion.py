import re
import shlex

import pytest

from evalframe.cli._main import main
from tests.engine.config.test_config import request


def column(sweep, key):
    return [job.config.values[key] for job in sweep.experiments]


def test_keys_in_step_advance_together_and_form_a_product_with_the_rest():
    swept = ("-m", "elements=8,16", "seed=0,1", "rf_chains=2,4")
    sweep = request(*swept, "sweep.in_step=[elements,rf_chains]")
    points = zip(*(column(sweep, key) for key in ("elements", "seed", "rf_chains")), strict=True)
    assert list(points) == [(8, 0, 2), (8, 1, 2), (16, 0, 4), (16, 1, 4)]
    assert sweep.in_step == (("elements", "rf_chains"),)
    two = request(*swept, "trials=5,6", "sweep.in_step=[[elements,rf_chains],[seed,trials]]")
    assert column(two, "trials") == [5, 6, 5, 6]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("seed=0,1 trials=1,2,3 sweep.in_step=[seed,trials]", "seed has 2, trials has 3"),
        ("seed=0,1 trials=1,2 sweep.in_step=[seed,trails]", "did you mean 'trials'"),
        ("seed=0,1 sweep.in_step=[seed,seed]", "twice"),
        ("seed=0,1 sweep.in_step=seed", "two or more"),
        ("seed=0,1 sweep.skip=true", "unknown key 'sweep.skip'"),
        ("elements=1,2 sweep.skip_invalid=true", "in job elements=1"),
        ("seed=range(200) trials=range(1,200)", "at most 10,000 jobs"),
        ("experiment=quick,resolution", "run them one by one"),
    ],
)
def test_bad_sweeps(arguments, message):
    with pytest.raises(ValueError, match=message):
        request("-m", *arguments.split())


def test_invalid_jobs_are_skipped_on_request_and_listed(lab, capsys):
    swept = ("-m", "elements=4,8", "rf_chains=2,6", "sweep.skip_invalid=true")
    assert main(["run", "--dry-run", *lab.arguments(*swept)]) == 0
    printed = capsys.readouterr()
    assert "3 jobs" in printed.out
    assert printed.err.startswith("Skipping elements=4 rf_chains=6: rf_chains=6 needs at least 7")


@pytest.mark.parametrize(
    ("sweep", "expected"),
    [
        ("range(0.1,0.5,0.1)", [0.1, 0.2, 0.3, 0.4]),
        ("range(-0.3,0.9,0.3)", [-0.3, 0, 0.3, 0.6]),
        ("range(-0.3,0.15,0.1)", [-0.3, -0.2, -0.1, 0, 0.1]),
    ],
)
def test_a_range_gives_the_numbers_that_were_meant(sweep, expected):
    assert column(request("-m", f"snr_db={sweep}"), "snr_db") == expected


def test_a_preset_that_is_a_sweep_takes_other_values_without_the_flag():
    sweep = request("experiment=resolution", "sources.separation_deg=3,5")
    assert [each["separation_deg"] for each in column(sweep, "sources")] == [3, 5]


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "elements=8,16",
        "elements=range(8,17,8)",
        "elements=[8,16],[32]",
        "snr_db=range(0,0.3,0.1)",
        "estimators=glob(*_averaged)",
        "estimators=esprit,cadzow",
        "estimator=esprit",
        "angles=-5,5",
        "angles=1,2,3",
        "sector=-70,70",
        "faults.dead=1,2",
        "snapshots=10,20",
        "noise=gaussian,laplace",
        "noise=gaussian noise.probability=0.2",
        "array.rows=2",
        "tag=x",
        "+trails=5",
        "hydra.job.chdir=true",
        "hydra/launcher=joblib",
        "-m elements=4,8 rf_chains=6",
    ],
)
def test_every_suggestion_makes_the_command_valid(arguments):
    """What a message puts in backquotes is to be added to the command."""
    with pytest.raises(ValueError, match="`") as caught:
        request(*arguments.split())
    for suggestion in re.findall(r"`([^`]+)`", str(caught.value)):
        mended = [word for word in arguments.split() if not word.startswith("estimator=")]
        assert request(*mended, *shlex.split(suggestion)).experiments
