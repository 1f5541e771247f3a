import itertools
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import evalframe as ef
from evalframe.cli._main import main
from evalframe.engine._execute import execute
from evalframe.store import _schema
from evalframe.store._progress import progress_of
from tests.store.stores import HARMS, assert_nothing_wrong, assert_whole, files, harm, numbers


@pytest.fixture
def four_blocks(lab, monkeypatch):
    """Two cells of 40 trials, in blocks of 20."""
    monkeypatch.setattr(_schema, "LARGEST_CHUNK", 20)
    request = lab.request("estimators=[counted]")
    execute(request)
    assert lab.calls() == 80
    return request


@pytest.mark.slow
def test_any_harm_to_any_file_is_named_and_only_its_block_is_computed_again(lab, four_blocks):
    folder, generator = four_blocks.folder, np.random.default_rng(0)
    complete, harms = numbers(folder)[0], itertools.cycle(HARMS[:2] + HARMS[3:])
    # One chunk and the metadata of each array, the backup and the top metadata.
    for file in {(file.parent, file.name[0]): file for file in files(folder)}.values():
        harm(file, next(harms), generator)
        values, damage = numbers(folder)
        assert str(file.relative_to(folder)) in damage
        assert_nothing_wrong(values, complete)
        in_block = file.parent.name in ("estimate_deg", "true_deg", "seconds", "status")
        lost = 20 * (in_block and file.name != "zarr.json")
        assert progress_of(folder).total.missing == lost
        execute(four_blocks)
        assert lab.calls() == lost
        assert_whole(folder, complete)


@pytest.mark.slow
def test_every_flipped_bit_is_seen(four_blocks):
    generator = np.random.default_rng(1)
    whole = files(four_blocks.folder)
    for file in generator.choice(list(whole), 100):
        harm(file, "flip", generator)
        assert progress_of(four_blocks.folder).damage
        file.write_bytes(whole[file])


def test_status_and_load_name_the_damage_and_plain_xarray_meets_the_checksum(four_blocks, capsys):
    folder = four_blocks.folder
    harm(folder / "results.zarr/estimate_deg/c.1.0.0.1", "flip", np.random.default_rng(0))
    named = "estimate_deg/c.1.0.0.1 fails its checksum, so elements=8 snr_db=0.0 trial=20..39"
    assert main(["status", str(folder)]) == 1
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("damaged, 75% done", named, "To resume"))
    with pytest.warns(UserWarning, match=named):
        assert ef.load(folder)["estimate_deg"].count() == 60
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(folder / "results.zarr").load(scheduler="synchronous")
    execute(four_blocks)
    assert named in capsys.readouterr().err


@pytest.mark.slow
def test_a_chunk_that_the_disk_left_behind_its_flags_is_damage(lab, four_blocks):
    """Its checksum holds, but it lacks estimates that are flagged as done."""
    complete = numbers(four_blocks.folder)[0]
    lab.run("estimators=[counted]", "elements=8", output="older")
    lab.run("estimators=[counted]", "elements=4", "trials=10", output="older")
    chunk = "results.zarr/estimate_deg/c.0.0.0.0"
    shutil.copy(lab.folder / "older" / chunk, four_blocks.folder / chunk)
    assert "disagrees with status" in numbers(four_blocks.folder)[1]
    execute(four_blocks)
    assert_whole(four_blocks.folder, complete)


def test_damage_after_loading_is_an_error_and_never_a_number(four_blocks):
    lazy = ef.load(four_blocks.folder)
    (four_blocks.folder / "results.zarr/estimate_deg/c.0.0.0.0").unlink()
    with pytest.raises(ValueError, match=r"c\.0\.0\.0\.0 is missing.*load them again"):
        lazy.compute()


@pytest.mark.slow
def test_values_whose_flags_were_never_written_do_not_count(lab, four_blocks):
    """As a kill between two files of a block leaves them."""
    complete = numbers(four_blocks.folder)[0]
    lab.run("estimators=[counted]", "elements=8", output="killed")
    lab.run("estimators=[counted]", "elements=4", "trials=10", output="killed")
    chunk = "results.zarr/estimate_deg/c.0.0.0.0"
    shutil.copy(four_blocks.folder / chunk, lab.folder / "killed" / chunk)
    values, damage = numbers(lab.folder / "killed")
    assert not damage
    assert_nothing_wrong(values, complete)


@pytest.mark.parametrize("name", ["sweep.json", ".sweep.backup"])
@pytest.mark.slow
def test_a_sweep_outlives_either_copy_of_its_manifest(lab, name):
    request = lab.request("-m", "seed=0,1")
    execute(request)
    complete, generator = numbers(request.folder)[0], np.random.default_rng(0)
    for how in HARMS:
        harm(request.folder / name, how, generator)
        assert name in numbers(request.folder)[1]
        execute(request)
        assert_whole(request.folder, complete)


def test_a_store_without_metadata_or_backup_is_refused_and_left_alone(four_blocks):
    store = four_blocks.folder / "results.zarr"
    (store / "zarr.json").write_text("{")
    (store / "trial/backup").unlink()
    before = files(store)
    with pytest.raises(ValueError, match=r"zarr\.json .* damaged and has no backup"):
        execute(four_blocks)
    assert files(store) == before


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_that_xarray_wrote_is_no_damage(lab, four_blocks):
    results = lab.load()
    results.chunk(trial=7).to_zarr(
        lab.folder / "copy.zarr", encoding={"true_deg": {"chunks": (1, 1, 1)}}
    )
    xr.testing.assert_equal(lab.load("copy.zarr"), results)


def test_status_resumes_where_the_folder_now_is_and_without_replace(lab, capsys):
    request = lab.request("replace=[slope]")
    execute(replace(request, command=request.command + " 'note=a b'"))
    moved = request.folder.rename(lab.folder / "moved")
    (moved / "results.zarr/status/c.0.0.0.0").unlink()
    main(["status", str(moved)])
    command = capsys.readouterr().out.splitlines()[-1]
    assert command.endswith(f"'note=a b' output={moved}")
    assert command.count("output=") == 1
    assert "replace" not in command.replace(str(lab.folder), "")
    assert (
        json.loads(xr.open_zarr(moved / "results.zarr").attrs["commands"])[0].count("replace=") == 1
    )
