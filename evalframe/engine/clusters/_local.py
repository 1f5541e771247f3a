"""A Dask scheduler in the driver's own process, and workers on this machine.

By default Dask wakes some fifty times a second for dashboards, statistics and balancing of
memory, which takes more of the driver's time than the tasks do. The settings here stop that.
"""

import atexit
import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any

import dask
from distributed import LocalCluster, SchedulerPlugin, WorkerPlugin

from evalframe._base import usable_processors
from evalframe.engine.clusters._settings import Local
from evalframe.engine.worker._isolation import main_script_hidden

HEARTBEAT_SECONDS = 10
_RARELY = "60s"

DASK_CONFIG = {
    "distributed.admin.system-monitor.interval": _RARELY,
    "distributed.admin.tick.cycle": _RARELY,
    "distributed.admin.tick.interval": _RARELY,
    "distributed.admin.tick.limit": "1h",
    "distributed.client.heartbeat": _RARELY,
    "distributed.client.scheduler-info-interval": _RARELY,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.worker.profile.enabled": False,
    # The HTTP servers cannot be turned off, and ask nobody for a key; so they serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class _FewerWakings(SchedulerPlugin):
    """Lengthens the intervals that Dask has no setting for.

    A lost worker is still noticed at once, since its connection breaks. The names used here are
    Dask's internals, and wherever one has changed Dask keeps its own interval.
    """

    async def start(self, scheduler: Any) -> None:
        with suppress(AttributeError, KeyError):
            scheduler.handlers["heartbeat_worker"] = _slower(scheduler.handlers["heartbeat_worker"])
        for name in ("idle-timeout", "no-workers-timeout"):
            with suppress(AttributeError, KeyError):
                scheduler.periodic_callbacks[name].callback_time = 1000 * HEARTBEAT_SECONDS


def _slower(heartbeat: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(heartbeat)  # Dask reads the signature to decide which arguments to pass
    def reply(*arguments: Any, **message: Any) -> Any:
        answer = heartbeat(*arguments, **message)
        if isinstance(answer, dict) and "heartbeat-interval" in answer:
            return answer | {"heartbeat-interval": HEARTBEAT_SECONDS}
        return answer

    return reply


def scheduler_options() -> dict[str, Any]:
    # Dask's default binds its HTTP server to every interface.
    return {"dashboard": False, "dashboard_address": "127.0.0.1:0", "plugins": [_FewerWakings()]}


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
