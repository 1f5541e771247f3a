"""What users stored in format 3 stays usable. Never write format_3.zip again.

It holds the synthetic results of the commands below, and beside each an .npz file of its variables.
The run `planar` also has outside answers of 0 to 10 directions, and outside counts with a failure.
"""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import evalframe as ef
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.store.stores import assert_holds, numbers

SCENE = "experiment=classic sources.known=false counter=mdl snr_db=-5 estimators=[music]"
COMMANDS = {
    "planar": f"{SCENE} array=circular elevations=[0,30]",
    "sweep": f"-m {SCENE} sources.count=0,1,2",
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format_3.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", COMMANDS)
def test_it_loads_whole(name):
    assert_holds(ef.load(name), f"{name}.npz")


def test_plain_xarray_opens_it():
    results = xr.open_zarr("planar/results.zarr", chunks=None)
    assert results.attrs["format_version"] == 3
    assert_holds(results, "planar.npz")


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_it_grows_and_keeps_every_bit(name):
    before = ef.load(name).load()
    execute(read_request(f"{COMMANDS[name]} cluster=serial trials=8 output={name}"))
    assert not numbers(name)[1]
    after = ef.load(name).load()
    assert (after["status"].isel(estimator=0) == 1).all()
    xr.testing.assert_equal(
        after.drop_vars("trials_requested").isel(trial=slice(6)),
        before.drop_vars("trials_requested"),
    )
