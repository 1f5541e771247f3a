import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.analysis import _trials
from evalframe.store._layout import Status
from tests.analysis.stores import from_errors, mark, recordings, simulation


@pytest.fixture
def ragged():
    """A sweep with failures, missing trials, a shorter job and a hole."""
    results = simulation(trials=60, swept={"noise": ["gaussian", "laplace"]})
    mark(results, Status.FAILED, slice(3, 9), estimator="hankel_l1", elements=8)
    mark(results, Status.NOT_RUN, slice(40, None), noise="laplace")
    results.trials_requested.loc[{"noise": "laplace"}] = 45
    mark(results, Status.NOT_RUN, slice(None), noise="laplace", elements=32)
    results.trials_requested.loc[{"noise": "laplace", "elements": 32}] = 0
    return results


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the plain code, on the hole
def test_statistics_match_plain_xarray(ragged):
    summary = ef.summarize(ragged, gross_deg=1)
    error = ragged.estimate_deg - ragged.true_deg
    expected = {
        "mae_deg": abs(error).mean("trial"),
        "mae_stderr_deg": abs(error).std("trial", ddof=1) / error.count("trial") ** 0.5,
        "rmse_deg": (error**2).mean("trial") ** 0.5,
        "median_deg": abs(error).median("trial"),
        "bias_deg": error.mean("trial"),
        "gross_rate": (abs(error) > 1).sum("trial") / error.count("trial"),
        "seconds_per_estimate": ragged.seconds.mean("trial"),
    }
    for name, values in expected.items():
        xr.testing.assert_allclose(summary[name], values, atol=0)
    assert all({"units", "long_name"} <= set(v.attrs) for v in summary.data_vars.values())


def test_counts_tell_failed_from_missing_from_never_requested(ragged):
    summary = ef.summarize(ragged).sel(snr_db=0, estimator="hankel_l1")
    assert summary.trials_done.values.tolist() == [[53, 60, 60], [33, 40, 0]]
    assert summary.trials_failed.values.tolist() == [[7, 0, 0], [7, 0, 0]]
    assert summary.trials_missing.values.tolist() == [[0, 0, 0], [5, 5, 0]]
    hole = summary.sel(noise="laplace", elements=32)
    assert all(
        not values if values.dtype.kind in "bi" else values.isnull()
        for name, values in hole.items()
        if not name.startswith("crb")
    )


def test_only_the_status_makes_a_trial_count():
    results = from_errors([[1, 1, 50, 50, np.inf]], ["a"])
    results.status[0, 2:4] = [Status.NOT_RUN, Status.FAILED]
    summary = ef.summarize(results).squeeze()
    assert summary.mae_deg == pytest.approx(1)
    assert (summary.trials_done, summary.trials_failed, summary.trials_missing) == (2, 2, 1)


def test_one_trial_has_no_interval_and_exact_estimates_have_one_of_no_width():
    single = ef.summarize(from_errors([[2.0], [3.0]]))
    assert single.mae_deg.values == pytest.approx([2, 3])
    assert single[["mae_low_deg", "mae_high_deg", "median_high_deg"]].to_dataarray().isnull().all()
    exact = ef.summarize(from_errors(np.zeros((2, 20))))
    assert (exact[["mae_low_deg", "mae_high_deg", "rmse_high_deg"]].to_dataarray() == 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("part_size", [1, 130, 500])
def test_pieces_chunks_and_order_of_dimensions_change_nothing(ragged, monkeypatch, part_size):
    whole = ef.summarize(ragged)
    monkeypatch.setattr(_trials, "PART_SIZE", part_size)
    pieces = ef.summarize(ragged.transpose("trial", "estimator", "snr_db", ...).chunk(elements=2))
    xr.testing.assert_allclose(pieces.transpose(*whole.mae_deg.dims), whole)


@pytest.mark.parametrize(
    "selection",
    [
        {"elements": 16},
        {"estimator": "hankel_l1"},
        {"estimator": ["matrix_pencil", "hankel_l2"], "snr_db": [10]},
        {"noise": "laplace", "elements": 8, "snr_db": 0, "estimator": "hankel_l1"},
    ],
)
def test_selecting_before_or_after_is_the_same(ragged, selection):
    xr.testing.assert_allclose(
        ef.summarize(ragged.sel(selection)), ef.summarize(ragged).sel(selection)
    )


def test_trials_can_be_selected_and_masked(ragged):
    cell = ragged.sel(noise="laplace", elements=16, snr_db=0, estimator="hankel_l2")
    later = ef.summarize(cell.sel(trial=slice(30, None)))
    assert (later.trials_done, later.trials_missing) == (10, 5)
    assert ef.summarize(cell.sel(trial=4)).bias_deg == (cell.estimate_deg - cell.true_deg)[4]

    near = ef.summarize(cell.where(abs(cell.true_deg) < 20))
    kept = cell.isel(trial=abs(cell.true_deg) < 20)
    xr.testing.assert_allclose(near, ef.summarize(kept))


def test_pooling_seeds_is_one_longer_run():
    errors = np.random.default_rng(0).normal(size=(3, 2, 40))
    pooled = ef.summarize(from_errors(errors, seed=[0, 1, 2]), pool="seed")
    xr.testing.assert_allclose(pooled, ef.summarize(from_errors(np.hstack(list(errors)))))


def test_pooled_recordings_weigh_trials_and_take_their_spread_into_the_interval():
    results = mark(recordings(), Status.FAILED, slice(0, 19), recording="site2")
    pooled = ef.summarize(results, pool="recording")
    error = abs(results.estimate_deg - results.true_deg)
    xr.testing.assert_allclose(pooled.mae_deg, error.mean(["recording", "trial"]))
    xr.testing.assert_allclose(pooled.median_deg, error.median(["recording", "trial"]))
    assert (pooled.trials_failed == 20).all()

    # More trials from the same recordings must not make the result look surer.
    few, many = (ef.summarize(recordings(trials=n), pool="recording") for n in (30, 3000))
    xr.testing.assert_allclose(few.mae_high_deg, many.mae_high_deg, rtol=0.02)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_number_of_rows(monkeypatch):
    monkeypatch.setattr(_trials, "PART_SIZE", 50_000)
    shape, dims = (4, 10, 50_000), ("elements", "estimator", "trial")
    results = xr.Dataset(
        {
            "estimate_deg": (dims, dask.array.full(shape, 2.0, chunks=(1, 1, -1))),
            "true_deg": (dims[::2], dask.array.zeros(shape[::2], chunks=(1, -1))),
            "status": (dims, dask.array.ones(shape, dtype="i1", chunks=(1, 1, -1))),
        }
    )
    tracemalloc.start()
    summary = ef.summarize(results)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (summary.mae_deg == 2).all()
    assert peak < results.estimate_deg.nbytes / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: ef.summarize("outputs/run"), r"evalframe.load\(path\)"),
        (lambda r: ef.summarize(ef.summarize(r)), "not a summary"),
        (lambda r: ef.summarize(r.sel(snr_db=slice(50, 60))), "empty along snr_db"),
        (lambda r: ef.summarize(r, confidence=95), "such as 0.95"),
        (lambda r: ef.summarize(r, gross_deg=np.nan), "gross_deg must be"),
        (lambda r: ef.summarize(r, pool="snr_db"), "choose from recording, seed"),
        (lambda r: ef.summarize(r, pool="seed"), "no such dimension"),
    ],
)
def test_bad_input_names_the_fix(call, message):
    with pytest.raises(ValueError, match=message):
        call(simulation(trials=5))
