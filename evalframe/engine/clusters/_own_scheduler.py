"""A Dask scheduler in the driver's own process, set up to cost it next to nothing.

By default Dask wakes some fifty times a second for dashboards, statistics and balancing of
memory, which takes more of the driver's time than the tasks do.
"""

from typing import Any

from distributed import SchedulerPlugin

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
    """For the intervals that Dask has no setting for. A lost worker's connection breaks anyway."""

    async def start(self, scheduler: Any) -> None:
        heartbeat = scheduler.handlers["heartbeat_worker"]

        def slower_heartbeat(**message: Any) -> Any:
            return heartbeat(**message) | {"heartbeat-interval": HEARTBEAT_SECONDS}

        scheduler.handlers["heartbeat_worker"] = slower_heartbeat
        for name in scheduler.periodic_callbacks.keys() & {"idle-timeout", "no-workers-timeout"}:
            scheduler.periodic_callbacks[name].callback_time = 1000 * HEARTBEAT_SECONDS


def scheduler_options() -> dict[str, Any]:
    # Dask's default binds its HTTP server to every interface.
    return {"dashboard": False, "dashboard_address": "127.0.0.1:0", "plugins": [_FewerWakings()]}
