"""Short runs of real estimators around their thresholds, against the means of long ones."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import evalframe as ef
from evalframe.analysis import plot_bars
from evalframe.doa._threshold import BeamPattern, near_threshold
from evalframe.model import Array, Scene, Schedule
from tests.analysis.coverage import Scenario
from tests.engine.scheduling.precision_coverage import PAIR

# MUSIC's mean absolute error in this scene at 10 dB, over 60,000 trials. One in 1,600 is gross.
MUSIC_MAE_DEG = 0.319


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    settings = f"{PAIR} noise=gaussian snr_db=[8,10,24] estimators=[root_music,music] trials=500"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("evalframe.analysis._report.galleries", lambda _: [])
        return ef.run(f"{settings} cluster=serial output={tmp_path_factory.mktemp('run')}")


@pytest.mark.slow
def test_each_estimator_has_its_own_threshold_at_a_single_snr(results):
    near = [ef.summarize(results.sel(snr_db=snr)).near_threshold.values.ravel() for snr in (10, 24)]
    assert np.array(near).tolist() == [[False, True], [False, False]]


@pytest.mark.slow
def test_an_interval_allows_for_gross_errors_that_did_not_occur(results):
    cell = results.sel(snr_db=10, estimator="music").squeeze()
    assert abs(cell.estimate_deg - cell.true_deg).max() < 5
    summary = ef.summarize(cell)
    assert summary.mae_deg < 0.9 * MUSIC_MAE_DEG
    assert summary.mae_high_deg > MUSIC_MAE_DEG


@pytest.mark.slow
def test_such_an_interval_does_not_squeeze_the_bars(results):
    cell = results.sel(snr_db=10)
    summary, ax = ef.summarize(cell), plot_bars(cell, metric="rmse", ax=Figure().add_subplot())
    assert ax.get_xlim()[1] < 4 * summary.rmse_deg.max() < summary.rmse_high_deg.max()


def test_the_intervals_that_escape_the_mark_cover_among_themselves():
    """Four gross errors are expected, so only runs that saw unusually many have no mark."""
    scenario = Scenario(200, expected_gross=4)
    summary = ef.summarize(scenario.draw(np.random.default_rng(0), 2000).sel(estimator="a"))
    unmarked, truth = summary.sel(experiment=~summary.mae_in_doubt), scenario.truth()["mae"]
    unmarked = unmarked.sel(experiment=unmarked.near_threshold)
    assert 50 < unmarked.sizes["experiment"] < 600
    assert ((unmarked.mae_low_deg <= truth) & (truth <= unmarked.mae_high_deg)).mean() > 0.95


def test_the_pattern_of_a_line_is_the_textbooks():
    pattern = BeamPattern.of(Scene.of(Schedule.snapshots(32, 1), sector=(-60, 60)))
    textbook = np.degrees(2 / 32 / np.cos(np.radians(pattern.angle_deg)))
    assert pattern.beamwidth_deg == pytest.approx(textbook, rel=1e-3)
    assert 10 * np.log10(pattern.sidelobe) == pytest.approx(-13.2, abs=0.4)


def test_high_sidelobes_raise_the_threshold():
    errors = np.random.default_rng(0).normal(0, 0.1, (500, 1))
    arrays = (Array.line(24), Array.line([0, 1, 12, 13]))
    patterns = [BeamPattern.of(Scene.of(Schedule.snapshots(len(a), 1), a)) for a in arrays]
    assert patterns[0].beamwidth_deg[30] == pytest.approx(patterns[1].beamwidth_deg[30], rel=0.2)
    assert [near_threshold(errors, 0 * errors, each) for each in patterns] == [False, True]
