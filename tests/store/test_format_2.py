"""What users stored in format 2 stays usable. Never write format_2.zip again.

It holds the synthetic results of the commands below, and beside each an .npz file of its variables.
The run `sources` also has outside estimates, one of which failed.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.store.stores import assert_holds, numbers

SCENE = "snapshots=20 elements=8 snr_db=10 estimators=[music]"
COMMANDS = {
    "sources": f"{SCENE} sources.count=2 array=circular elevations=[0,30]",
    "dataset": "experiment=uav_synthetic estimators=[max_energy]",
    "sweep": f"-m {SCENE} sources.count=1,2",
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format_2.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", COMMANDS)
def test_it_loads_whole(name):
    assert_holds(ef.load(name), f"{name}.npz")


@pytest.mark.parametrize("name", ["sources", "dataset"])
def test_plain_xarray_opens_it(name):
    results = xr.open_zarr(f"{name}/results.zarr", chunks=None)
    assert results.attrs["format_version"] == 2
    assert_holds(results, f"{name}.npz")


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_it_grows_and_keeps_every_bit(name):
    before = ef.load(name).load()
    execute(read_request(f"{COMMANDS[name]} cluster=serial trials=8 output={name}"))
    assert not numbers(name)[1]
    after = ef.load(name).load()
    # Its earlier times are by the wall clock, so the store must not call them the processor's.
    assert "clock" not in after.attrs["estimators"]
    np.testing.assert_array_equal(after["status"].isel(estimator=0), 1)
    xr.testing.assert_equal(
        after.drop_vars("trials_requested").isel(trial=slice(6)),
        before.drop_vars("trials_requested"),
    )
