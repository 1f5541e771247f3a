import asyncio
import os
import urllib.error
import urllib.request
from types import SimpleNamespace

import pytest
from distributed import Client, Security

from evalframe._base import usable_processors
from evalframe.engine.clusters._dask import _quiet_logs
from evalframe.engine.clusters._local import (
    HEARTBEAT_SECONDS,
    local_cluster,
    scheduler_options,
)
from evalframe.engine.clusters._settings import Local

V1 = "cpu,cpuacct/cpu.cfs_"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/user/job", {"user/cpu.max": "400000 100000", "user/job/cpu.max": "max 100000"}, 4),
        ("5:pids:/a\n4:cpu,cpuacct:/a", {f"{V1}quota_us": "2000", f"{V1}period_us": "1000"}, 2),
        ("4:cpu,cpuacct:/", {f"{V1}quota_us": "-1", f"{V1}period_us": "1000"}, 64),
    ],
)
def test_the_worker_count_keeps_to_a_quota(tmp_path, monkeypatch, groups, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in {"proc/self/cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert usable_processors(tmp_path) == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # of the clients that are turned away
def test_the_local_cluster_serves_only_the_holder_of_its_key():
    with _quiet_logs(), local_cluster(Local(1)) as cluster:
        with Client(cluster, set_as_default=False) as client:
            assert client.submit(abs, -1).result() == 1
        (worker,) = cluster.scheduler.workers.values()
        addresses = (cluster.scheduler_address, worker.address, worker.nanny)
        assert all(address.startswith("tls://127.0.0.1:") for address in addresses)

        with_another_key = Security.temporary()
        with_another_key.tls_ca_file = cluster.security.tls_ca_file  # any visitor is shown that
        plain = cluster.scheduler_address.replace("tls:", "tcp:")
        for address, security in ((plain, None), (cluster.scheduler_address, with_another_key)):
            with pytest.raises(OSError, match=r"127\.0\.0\.1"):
                Client(address, security=security, timeout=0.3, set_as_default=False)
        for port in (cluster.scheduler.http_server.port, worker.services["dashboard"]):
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with pytest.raises(urllib.error.HTTPError, match="404") as refusal:
                direct.open(f"http://127.0.0.1:{port}/health")
            refusal.value.close()


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ({"heartbeat-interval": 0.5}, {"heartbeat-interval": HEARTBEAT_SECONDS}),
        ({"interval": 0.5}, {"interval": 0.5}),
        ("OK", "OK"),
    ],
)
def test_only_a_heartbeat_of_the_known_form_is_slowed(reply, expected):
    scheduler = SimpleNamespace(handlers={"heartbeat_worker": lambda address: reply})
    asyncio.run(scheduler_options()["plugins"][0].start(scheduler))
    assert scheduler.handlers["heartbeat_worker"](address="a") == expected


def test_a_scheduler_whose_handlers_have_other_names_is_left_alone():
    scheduler = SimpleNamespace(handlers={"worker_heartbeat": abs}, periodic_callbacks={})
    asyncio.run(scheduler_options()["plugins"][0].start(scheduler))
    assert scheduler.handlers == {"worker_heartbeat": abs}
