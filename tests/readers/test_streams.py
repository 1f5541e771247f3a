"""Gaps in SigMF recordings, streams that start at different times, and the order of files."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import evalframe as ef
from evalframe.readers._open import open_array
from evalframe.readers._series import SeriesFile, read_series
from evalframe.readers._streams import aligned, warn_of_numeric_order


def stream(folder, name, clock):
    """A recording whose samples equal their numbers on the receiver's clock."""
    clock.astype("c8").tofile(folder / f"{name}.sigmf-data")
    starts = [0, *np.flatnonzero(np.diff(clock) != 1) + 1]
    captures = [{"core:sample_start": int(s), "core:global_index": int(clock[s])} for s in starts]
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 10}, "captures": captures}
    (path := folder / f"{name}.sigmf-meta").write_text(json.dumps(meta))
    return path


def test_dropped_samples_are_a_gap_in_time(tmp_path):
    clock = np.r_[100:105, 112:120, 130:133]
    path = stream(tmp_path, "x", clock)
    assert_allclose(read_series(SeriesFile(path)).time, (clock - 100) / 10)
    with pytest.warns(UserWarning, match="gaps, the first before sample 5"):
        assert_array_equal(ef.read_array(path), clock)


@pytest.mark.parametrize("seed", range(5))
def test_streams_are_cut_to_the_instants_that_all_hold(tmp_path, seed):
    rng = np.random.default_rng(seed)
    clocks = [start + np.flatnonzero(rng.random(60) < 0.85) for start in (0, 7, 3)]
    paths = [stream(tmp_path, f"rx{m}", clock) for m, clock in enumerate(clocks)]
    common = sorted(set.intersection(*map(set, clocks)))
    with pytest.warns(UserWarning, match=f"cut to the {len(common)} samples"):
        streams = aligned([open_array(path) for path in paths], paths)
    assert_array_equal([each.whole() for each in streams], [common] * 3)

    listed = {"collection": {"core:streams": [{"name": path.stem} for path in paths]}}
    (collection := tmp_path / "all.sigmf-collection").write_text(json.dumps(listed))
    with pytest.warns(UserWarning, match="aligned"):
        series = read_series(SeriesFile(collection, columns=["2"]))
    assert_allclose(10 * series.time, series.values.real - common[0])


@pytest.mark.parametrize(
    ("clock", "message"), [(np.r_[50:60], "share no instant"), (np.r_[5:9, 0:4], "goes back")]
)
def test_streams_that_cannot_be_aligned(tmp_path, clock, message):
    paths = [stream(tmp_path, "a", np.arange(10)), stream(tmp_path, "b", clock)]
    with pytest.raises(ValueError, match=message):
        aligned([open_array(path) for path in paths], paths)


@pytest.mark.parametrize(
    ("numbers", "warns"),
    [([0, 1, 10, 11, 2], True), ([10, 11, 1, 2], True), (range(12), False), ([1, 0, 2], True)],
)
def test_names_out_of_numeric_order_are_pointed_out(numbers, warns):
    names = [str(Path("run1", f"rx{number}_iq.dat")) for number in numbers]
    with pytest.warns(UserWarning, match="out of numeric order") if warns else nullcontext():
        warn_of_numeric_order(names, "the files")
