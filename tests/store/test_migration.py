"""Stores of format 1 grow and are repaired. Never write format_1_plugins.zip again.

The first release made it from synthetic trials: a run with a user's noise model and plug-ins,
a sweep over a range of floats, and a run that was stopped before its compaction.
"""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests.store.stores import assert_nothing_wrong, files, harm, numbers

COMMANDS = {
    "plugins": ["noise=uniform", "snr_db=10", "estimators=[max_energy,slope,wrapped]"],
    "steps": ["noise=gaussian", "snr_db=range(0.1,0.35,0.1)", "estimators=[max_energy,slope]"],
    "uncompacted": ["noise=gaussian", "snr_db=10", "estimators=[slope]"],
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("format_1_plugins.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)


def request(name, *more):
    small = ["cluster=serial", "elements=[4,8]", "trials=6", f"output={name}"]
    return read_request(
        ["-cd", "mine", *["-m"] * (name == "steps"), *small, *COMMANDS[name], *more]
    )


def as_another_python_wrote(name):
    """The digest of a built-in estimator's code varied with the version of Python."""
    for file in [*Path(name).rglob("results.zarr/zarr.json"), *Path(name).glob("sweep.json")]:
        text = file.read_text()
        digest = re.search(r"max_energy\W+\(code\)\W+(\w{16})", text)
        file.write_text(text.replace(digest[1], "0123456789abcdef") if digest else text)


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_it_is_left_alone_until_it_grows_and_then_keeps_every_bit(name, capsys):
    as_another_python_wrote(name)
    before = numbers(name)[0]
    stores = {store: files(store) for store in Path(name).rglob("results.zarr")}
    execute(request(name))
    assert "Nothing to compute" in capsys.readouterr().err
    assert {store: files(store) for store in stores} == stores
    execute(request(name, "trials=9"))
    assert f"Computing {before['status'].size // 2} estimates" in capsys.readouterr().err
    after, damage = numbers(name)
    assert not damage
    assert (after["status"] == 1).all()
    for variable in ("estimate_deg", "true_deg"):
        np.testing.assert_array_equal(after[variable][..., :6], before[variable])
    assert {xr.open_zarr(store).attrs["format_version"] for store in stores} == {2}
    if name == "steps":
        assert before["snr_db"].tolist() == after["snr_db"].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.slow
def test_a_key_that_it_lacks_counts_as_the_old_default():
    with pytest.raises(ValueError, match=r"sources\.count: stored 1, now 2"):
        execute(request("uncompacted", "sources.count=2", "elements=8", "estimators=[root_music]"))
    with pytest.raises(ValueError, match="snapshots: stored null"):
        execute(request("uncompacted", "snapshots=10", "estimators=[root_music]"))


@pytest.mark.slow
def test_its_sweep_grows_by_a_key_that_it_lacks(capsys):
    execute(request("steps", "snr_db=0.1", "sources.power_db=0,3"))
    assert "Computing 24 estimates" in capsys.readouterr().err
    assert json.loads(Path("steps/sweep.json").read_text())["swept"][-1] == "sources.power_db"
    assert numbers("steps")[0]["status"].sum(axis=(1, 3, 4)).tolist() == [[24, 24, 24], [24, 0, 0]]


@pytest.mark.slow
def test_it_adopts_a_data_file_and_guards_it_from_then_on():
    execute(request("uncompacted", "trials=7"))
    Path("offset.txt").write_text("1.5")
    with pytest.raises(ValueError, match=r"content of the file that estimator\.slope\.weights"):
        execute(request("uncompacted", "trials=8"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "victims"),
    [
        ("plugins", "estimate_deg/c status/c seconds/c trials_requested/c estimator/c trial/c"),
        ("uncompacted", "true_deg/c estimate_deg/c status/zarr.json snr_db/c"),
    ],
)
def test_deleted_and_cut_files_are_named_and_computed_again(name, victims):
    same, folder, generator = request(name), Path(name), np.random.default_rng(0)
    complete = numbers(folder)[0]
    shutil.copytree(folder, "whole")
    for at, victim in enumerate(victims.split()):
        file = next(file for file in files(folder) if f"zarr/{victim}" in file.as_posix())
        harm(file, ("delete", "cut")[at % 2], generator)
        values, damage = numbers(folder)
        assert str(file.relative_to(folder)) in damage
        assert_nothing_wrong(values, complete)
        execute(same)
        values, damage = numbers(folder)
        assert not damage
        assert (values["status"] == 1).all()
        np.testing.assert_allclose(values["estimate_deg"], complete["estimate_deg"], atol=1e-6)
        shutil.rmtree(folder)
        shutil.copytree("whole", folder)


def test_flipped_flags_and_flags_that_contradict_the_estimates_are_seen():
    for folder, byte, named in (("uncompacted", 5, "unknown flags"), ("plugins", 2, "disagrees")):
        status = zarr.open_array(f"{folder}/results.zarr/status", mode="r+")
        status[0, 0, 0, 3] = byte
        assert named in numbers(folder)[1]
