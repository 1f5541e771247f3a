"""A Dask scheduler in the driver's own process, set up to cost it next to nothing.

By default Dask wakes some fifty times a second for dashboards, statistics and balancing of
memory, which takes more of the driver's time than the tasks do.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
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
