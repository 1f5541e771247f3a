"""Workers on this machine."""

import atexit
import gc
import logging
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import LocalCluster, WorkerPlugin

from evalframe.engine.clusters._own_scheduler import DASK_CONFIG, scheduler_options
from evalframe.engine.clusters._settings import Local
from evalframe.engine.worker._isolation import main_script_hidden

_CONFIG = DASK_CONFIG | {
    "distributed.scheduler.allowed-failures": 1,  # here nothing ends at a walltime
    "distributed.worker.memory.monitor-interval": "2s",
    # Dask has freed memory returned at once, which makes every large array fault its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


class _FewerCollections(WorkerPlugin):
    """The garbage collector would spend half a second on imported modules, partly at exit."""

    def setup(self, worker: Any) -> None:
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)


@contextmanager
def local_cluster(settings: Local) -> Iterator[Any]:
    """Loopback is open to every user of a machine, so connections need a key made for this run."""
    with (
        main_script_hidden(),
        dask.config.set(_CONFIG),
        LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=settings.workers or usable_processors(),
            threads_per_worker=1,
            host="127.0.0.1",
            security=True,
            plugins=[_FewerCollections()],
            dashboard_address=None,
            scheduler_kwargs=scheduler_options(),
            scheduler_sync_interval=60,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


def usable_processors(root: Path = Path("/")) -> int:
    """The processors that this process may use: its affinity, allocation or container's quota."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [present or 1, *_cpu_quotas(root)]
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    return min([*limits, int(granted)] if granted.isdigit() else limits)


def _cpu_quotas(root: Path) -> Iterator[int]:
    """Of this process's control groups and all above them, which Dask's own count overlooks."""
    listing = root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, group = line.split(":", 2)
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)
