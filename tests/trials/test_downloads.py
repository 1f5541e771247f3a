"""Datasets that name their files by address and checksum. Every server here is on loopback."""

import hashlib
import os
from urllib.parse import urlsplit

import numpy as np
import pytest
import yaml

import evalframe as ef
from evalframe._base import bundled_folder
from evalframe.cli._main import main
from evalframe.doa import built_in
from evalframe.engine._execute import execute
from evalframe.engine.config._request import read_request
from tests import mirror
from tests.trials.recorded import assert_plane_waves, matrices, opened, wave

CREDIT = "Made by this test, CC0."
FILE = "day 1/x#1.npy"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A server with one recording, which is also the mirror, and an empty cache."""
    file = tmp_path / "site" / FILE
    file.parent.mkdir(parents=True)
    np.save(file, wave())
    with mirror.serving({"/v1/": tmp_path / "site"}) as server:
        for key, value in mirror.environment(server.url, tmp_path / "cache").items():
            monkeypatch.setenv(key, value)
        server.file, server.cache, server.folder = file, tmp_path / "cache", tmp_path
        server.checksum = hashlib.sha256(file.read_bytes()).hexdigest()
        yield server


def describe(site, url=None, sha256=None, **keys):
    download = {"url": url or f"{site.url}/v1", "sha256": sha256 or {FILE: site.checksum}}
    recordings = [{"name": "a", "path": FILE, "angle_deg": 20}]
    path = site.folder / "mine.yaml"
    keys |= {"credit": CREDIT, "download": download, "recordings": recordings}
    path.write_text(yaml.safe_dump(keys))
    return path


def cached(site):
    return [path for path in site.cache.rglob("*") if path.is_file()]


def test_the_suite_sends_downloads_to_loopback_and_keeps_out_of_the_users_cache(tmp_path_factory):
    assert urlsplit(os.environ["EVALFRAME_MIRROR"]).hostname == "127.0.0.1"
    assert os.environ["EVALFRAME_CACHE"].startswith(str(tmp_path_factory.getbasetemp()))


def test_a_file_is_fetched_once_with_its_credit_and_a_progress_bar(site, capsys, monkeypatch):
    monkeypatch.delenv("EVALFRAME_MIRROR")  # the descriptor names this server itself
    dataset = opened(describe(site))
    assert_plane_waves(matrices(dataset), 20)
    assert dataset.credit == CREDIT
    printed = capsys.readouterr()
    assert not printed.out
    assert CREDIT in printed.err
    assert "1/1 files" in printed.err
    assert opened(describe(site)).identity() == dataset.identity()
    assert site.requested == ["/v1/day%201/x%231.npy"]
    assert not capsys.readouterr().err


def test_the_mirror_replaces_the_scheme_and_the_host(site):
    with mirror.serving({}) as origin:
        opened(describe(site, url=origin.url.replace("http", "https") + "/v1/"))
    assert (len(origin.requested), len(site.requested)) == (0, 1)


@pytest.mark.parametrize("damage", [lambda data: data[:-8], lambda data: data[:-1] + b"\0"])
def test_a_damaged_download_is_not_kept_and_a_damaged_copy_is_replaced(site, damage):
    whole = site.file.read_bytes()
    site.file.write_bytes(damage(whole))
    with pytest.raises(ValueError, match="does not have the descriptor's checksum"):
        opened(describe(site))
    assert not cached(site)

    site.file.write_bytes(whole)
    opened(describe(site))
    [copy] = cached(site)
    copy.write_bytes(damage(whole))
    opened(describe(site))
    assert copy.read_bytes() == whole

    copy.write_bytes(damage(whole))
    site.file.unlink()
    with pytest.raises(ValueError, match=r"(?s)answered 404.*the copy there is cut or altered"):
        opened(describe(site))


def test_a_connection_that_breaks_leaves_nothing(site):
    class Breaking(mirror.Handler):
        def copyfile(self, source, target):
            target.write(source.read(100))

    site.RequestHandlerClass = Breaking
    with pytest.raises(ValueError, match="cut short"):
        opened(describe(site))
    assert not cached(site)


def test_without_a_network_the_message_says_which_files_to_put_where(site, monkeypatch, no_network):
    monkeypatch.setenv("EVALFRAME_MIRROR", no_network)
    with pytest.raises(ValueError, match="cannot be reached") as refusal:
        opened(describe(site))
    *_, origin, folder, file = str(refusal.value).splitlines()
    assert origin == f"from {site.url}/v1/"
    site.file.rename(folder.removeprefix("to").strip() + file.strip())
    assert_plane_waves(matrices(opened(describe(site))), 20)


def test_paths_that_are_not_listed_stay_beside_the_descriptor(site):
    table = "x,y\n" + "".join(f"{0.5 * n},0\n" for n in range(6))
    (site.folder / "here.csv").write_text(table)
    (site.folder / "site/there.csv").write_text(table)
    sha256 = {FILE: site.checksum, "there.csv": hashlib.sha256(table.encode()).hexdigest().upper()}
    here, there = (
        opened(describe(site, sha256=sha256, array=name, snapshots=4))
        for name in ("here.csv", "there.csv")
    )
    assert here.identity() == there.identity()


@pytest.mark.parametrize(
    "path", ["../x.npy", "a/../../x.npy", "/x.npy", "..\\x.npy", "C:x.npy", "a/.. /x.npy", "a/"]
)
def test_a_listed_path_stays_in_the_cache(site, path):
    with pytest.raises(ValueError, match="must be a path below url"):
        opened(describe(site, sha256={path: site.checksum}))
    assert not site.requested


def test_a_datasets_name_stays_in_the_cache(site):
    opened(describe(site, name="../../up"))
    assert len(cached(site)) == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sha256": {FILE: None}}, "needs its SHA-256"),
        ({"sha256": {FILE: "md5:" + 32 * "0"}}, "needs its SHA-256"),
        ({"sha256": 64 * "a"}, "a line 'FILE: CHECKSUM' for each file"),
        ({"url": "127.0.0.1/v1"}, "with https:// or http://"),
    ],
)
def test_a_bad_download_key_is_refused_before_any_request(site, keys, message):
    with pytest.raises(ValueError, match=message):
        opened(describe(site, **keys))
    assert not site.requested


def test_bad_variables_are_named(site, monkeypatch):
    monkeypatch.setenv("EVALFRAME_CACHE", str(site.file))
    with pytest.raises(ValueError, match="set EVALFRAME_CACHE to another folder"):
        opened(describe(site))
    monkeypatch.setenv("EVALFRAME_MIRROR", site.url.removeprefix("http://"))
    with pytest.raises(ValueError, match="EVALFRAME_MIRROR must be like"):
        opened(describe(site))


def test_the_public_sets_are_listed_without_being_fetched(site, capsys):
    assert main(["list"]) == 0
    assert "Chen, Crouse and Comiter (MIT)" in capsys.readouterr().out
    assert not site.requested


def test_usrp_by_name_gives_the_trials_of_the_outside_descriptor(public_datasets, outside_data):
    by_name = opened("usrp")
    assert by_name.identity() == opened(outside_data / "usrp_ula4").identity()
    assert "Kevin Chen" in by_name.credit


@pytest.mark.parametrize("name", ["usrp", "respeaker"])
def test_a_public_sets_preset_has_every_estimator_that_suits_it(public_datasets, name):
    built = [file.stem for file in bundled_folder("conf").glob("estimator/*.yaml")]
    for job in read_request([f"experiment={name}"]).experiments:
        suitable = {each for each in built if not built_in(each).objection(job.trial_set.scene)}
        assert {each.name for each in job.estimators} == suitable


@pytest.mark.slow
def test_respeaker_by_name_finds_two_sources_and_keeps_its_credit(public_datasets, tmp_path):
    keys = ["dataset=respeaker", "sources.count=2", "estimators=[tf_vote]", "cluster=serial"]
    execute(read_request([*keys, f"output={tmp_path}"]))
    results = ef.load(tmp_path)
    assert (results.sizes["recording"], results.sizes["trial"]) == (4, 1)
    assert (ef.summarize(results)["success_rate"] == 1).all()
    assert "BrownsugarZeer" in results.attrs["credit"]
    assert not results.attrs["synthetic"]
