import numpy as np
import pytest

import evalframe as ef
from evalframe.engine._execute import plan_jobs
from evalframe.engine.scheduling._pace import work_left
from evalframe.engine.scheduling._precision import FIRST_STAGE, next_stage_end
from evalframe.model import Scene, Schedule
from tests.engine.lab import assert_same_numbers
from tests.engine.scheduling.pools import ShufflingPool, schedule
from tests.engine.scheduling.precision_coverage import cell_of, stopped_runs

BATCHED = """
import numpy as np


def slopes(x):
    phase = np.angle(np.sum(x[:, 1:] * x[:, :-1].conj(), axis=(1, 2)))
    return -np.degrees(np.arcsin(phase / np.pi))
"""
WORK = ("estimators=[slopes]", "elements=4", "snr_db=[0,30]", "precision=0.05", "trials=50000")


@pytest.fixture
def lab(lab):
    lab.write("batched.py", BATCHED)
    lab.write("estimator/slopes.yaml", "_target_: batched.slopes\nbatched: true\n")
    return lab


@pytest.mark.slow
def test_cells_stop_at_the_precision_and_hold_the_trials_of_a_fixed_run(lab, capsys):
    results = lab.run(*WORK)
    hard, easy = results["trials_requested"].values.ravel()
    assert FIRST_STAGE <= easy < hard < 50000
    assert ((results["status"] == 1).sum("trial") == results["trials_requested"]).all()
    summary = ef.summarize(results)
    assert (summary["mae_high_deg"] <= 1.05 * summary["mae_deg"]).all()
    assert (summary["mae_low_deg"] >= 0.95 * summary["mae_deg"]).all()
    assert_same_numbers(lab.run(*WORK), results)
    assert "Nothing to compute" in capsys.readouterr().err

    fixed = lab.run(*WORK, "precision=null", f"trials={easy}", output="fixed")
    assert fixed["estimate_deg"].equals(results["estimate_deg"].isel(trial=slice(easy)))
    capped = lab.run(*WORK, "trials=1100", "precision=0.01", output="capped")
    assert (capped["status"] == 1).all()
    assert "not reached within trials=1100 in 2 of 2 cells" in capsys.readouterr().err


@pytest.mark.slow
def test_neither_workers_nor_interruptions_change_the_counts(lab):
    expected = lab.run(*WORK, output="serial")
    for seed in range(3):
        request = lab.request(*WORK, output=f"out{seed}")
        with pytest.raises(KeyboardInterrupt):
            schedule(request, ShufflingPool(1 + 3 * seed, seed, interrupt_after=1 + seed))
        total = work_left(plan_jobs(request)[1][0][1])
        assert schedule(request, ShufflingPool(2, seed)).work == total
        assert_same_numbers(lab.load(f"out{seed}"), expected)


@pytest.mark.slow
def test_a_finer_precision_goes_on_from_a_coarser_one(lab):
    lab.run(*WORK)
    finer = (*WORK, "precision=0.03")
    assert_same_numbers(lab.run(*finer), lab.run(*finer, output="fresh"))


def next_stage(errors, precision, **facts):
    values = {"estimate_deg": errors, "true_deg": np.zeros(errors.shape[1])}
    return next_stage_end(values.get, precision, cell_of(Scene.paper((4, 5)), **facts))


def test_an_estimator_that_is_exact_or_always_fails_holds_nothing_up():
    errors = np.stack([np.zeros(1024), np.full(1024, np.nan), np.linspace(0.1, 0.2, 1024)])
    assert next_stage(errors, 0.05) is None
    assert next_stage(errors, 0.001) > 1024


@pytest.mark.parametrize("sources", [0, 1])
def test_with_an_unknown_count_the_share_of_right_counts_must_be_precise_too(sources):
    scene = Scene.of(Schedule.snapshots(8, 30), sources=None)
    counts = sources + np.arange(512)[None] % 2
    values = {
        "true_deg": np.full(512, 0.0 if sources else np.nan),
        "estimate_deg": np.where(counts == sources, 0.01, 50.0),  # wrong counts have no error
        "estimate_count": counts,
    }
    assert next_stage_end(values.get, 0.05, cell_of(scene)) is None
    assert next_stage_end(values.get, 0.03, cell_of(scene)) >= 1.96**2 * 0.25 / 0.03**2


def test_trials_of_few_snapshots_do_not_pass_for_precise():
    errors = np.linspace(0.1, 0.2, 1024)[None]
    for snapshots in (2, 10):
        assert next_stage(errors, 0.05, usable_snapshots=snapshots, snapshots_per_trial=1) > 1024


@pytest.mark.slow
@pytest.mark.parametrize("gross_share", [0, 1e-3])
def test_the_precision_holds_at_the_threshold_and_is_cheap_above_it(gross_share):
    random = np.random.default_rng(0)
    errors = random.normal(0, 0.4 if gross_share else 0.1, 200_000)
    errors[: round(gross_share * len(errors))] = 60
    means, trials = stopped_runs(errors, 0 * errors, Scene.paper((16, 17)), 0.1, 50, random)
    assert np.mean(abs(means / abs(errors).mean() - 1) <= 0.1) >= 0.9
    assert gross_share or trials.max() == FIRST_STAGE
