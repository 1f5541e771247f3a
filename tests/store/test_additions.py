"""What a user has put into a store, or made of its folder, outlives growth and repair."""

import os

import numpy as np
import pytest
import xarray as xr
import zarr

from evalframe.cli._main import main
from evalframe.store._progress import progress_of
from tests.engine.lab import assert_same_numbers
from tests.store.stores import files

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Consolidated metadata")]


def test_variables_attributes_and_files_stay_at_their_labels(lab):
    run, store = lab.run(), lab.folder / "out/results.zarr"
    own = xr.Dataset({"doubled": 2 * run["true_deg"], "weights": ("tap", [1, 2, 3])})
    own.assign_attrs(run.attrs, operator="night shift").to_zarr(store, mode="a")
    zarr.open_array(store / "true_deg").attrs["comment"] = "checked"
    notes = [store / "notes.txt", store / "status/notes.txt", store / "plots/a/b.txt"]
    for note in notes:
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(note.name)
    assert not progress_of(store.parent).damage
    lab.run("elements=[4,6,8]", "trials=50")
    (store / "seconds/c.0.0.0.0").unlink()
    repaired = lab.run("elements=[4,6,8]", "trials=50")
    assert repaired.attrs["operator"] == "night shift"
    assert "damage" not in repaired.attrs
    assert [note.read_text() for note in notes] == [note.name for note in notes]
    plain = xr.open_zarr(store, chunks=None)
    xr.testing.assert_equal(plain["doubled"], own["doubled"].reindex_like(plain["true_deg"]))
    np.testing.assert_array_equal(plain["weights"], [1, 2, 3])
    assert plain["true_deg"].attrs["comment"] == "checked"
    zarr.open_group(store).attrs["operator"] = "day shift"
    assert not progress_of(store.parent).damage


@pytest.mark.parametrize("atomic", [True, False])
def test_a_linked_store_grows_where_it_lies(lab, monkeypatch, atomic):
    if not atomic:
        monkeypatch.setattr("evalframe.store._writing._exchange", lambda *_: False)
    lab.run()
    link, disk = lab.folder / "out/results.zarr", lab.folder / "disk"
    disk.mkdir()
    link.symlink_to(link.rename(disk / "mine.zarr"))
    grown = lab.run("trials=50")
    assert link.is_symlink()
    assert [entry.name for entry in disk.iterdir()] == ["mine.zarr"]
    assert_same_numbers(lab.load("disk/mine.zarr"), grown)
    disk.rename(lab.folder / "unmounted")
    with pytest.raises(ValueError, match=r"link to .*mine\.zarr, which is not there"):
        lab.run()


@pytest.mark.parametrize("sweep", [(), ("-m", "seed=0,1")])
def test_a_finished_read_only_run_has_nothing_to_compute(lab, monkeypatch, capsys, sweep):
    lab.run(*sweep)
    folder = lab.folder / "out"
    before = files(folder), folder.stat().st_mtime_ns
    monkeypatch.setattr(
        os, "access", lambda _path, mode: mode != os.W_OK
    )  # root may write anywhere
    assert main(["run", *lab.arguments(*sweep)]) == 0
    printed = capsys.readouterr()
    assert "Nothing to compute" in printed.err
    assert "slope" in printed.out
    with pytest.raises(ValueError, match="read-only, and 20 estimates are left"):
        lab.run(*sweep, "trials=50")
    assert (files(folder), folder.stat().st_mtime_ns) == before
