"""The arguments of a dask-jobqueue cluster: the ``cluster`` keys over the site's jobqueue.yaml."""

import math
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes

from evalframe.engine.clusters._own_scheduler import scheduler_options
from evalframe.engine.clusters._settings import JobQueue, script_folder

WALLTIME, MEMORY, SHARED_FOLDER = "01:00:00", "2GB", "~/.cache/evalframe"
_LIBRARYS_WALLTIME = "00:30:00"


def site_settings(settings: JobQueue) -> dict[str, Any]:
    """What jobqueue.yaml or Dask's other config says for this system, by argument name."""
    section = f"jobqueue.{settings.options.get('config_name', settings.system)}"
    site = {key.replace("-", "_"): value for key, value in dask.config.get(section, {}).items()}
    written = dask.config.get(f"{section}.walltime", None, config=dask.config.collect())
    if site.get("walltime") == _LIBRARYS_WALLTIME and written is None:
        del site["walltime"]
    return {key: value for key, value in site.items() if value}


def shared_folder(settings: JobQueue, site: Mapping[str, Any]) -> Path:
    """For the keys."""
    return settings.shared_folder or script_folder(site.get("shared_temp_directory", SHARED_FOLDER))


def cluster_arguments(
    settings: JobQueue, site: Mapping[str, Any], keys: Path, logs: Path
) -> dict[str, Any]:
    """An argument that is None or absent is read from the site's config by dask-jobqueue."""
    options = dict(settings.options)
    account_key = "account" if settings.system in ("slurm", "pbs", "moab") else "project"
    arguments = {
        "cores": settings.workers_per_job,
        "processes": settings.workers_per_job,
        "memory": settings.memory or _site_memory(settings, site),
        "queue": settings.queue,
        account_key: settings.account,
        "walltime": _walltime(settings, site),
        "interface": settings.interface,
        "security": settings.tls or None,
        "job_name": "evalframe",
        "python": site.get("python", shlex.quote(sys.executable)),
        "job_script_prologue": [
            *site.get("job_script_prologue", site.get("env_extra", [])),
            *settings.setup,
        ],
        "log_directory": str(logs),
        "shared_temp_directory": str(keys),
        "silence_logs": "critical",
        "scheduler_options": {
            **scheduler_options(),
            **site.get("scheduler_options", {}),
            **options.pop("scheduler_options", {}),
        },
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *site.get("worker_extra_args", site.get("extra", [])),
            *options.pop("worker_extra_args", []),
        ],
        **options,
    }
    if settings.system == "sge":
        arguments["job_extra_directives"] = _sge_directives({**site, **arguments})
    return arguments


def _site_memory(settings: JobQueue, site: Mapping[str, Any]) -> str:
    """The site gives the memory of a job of its own size, often a whole node."""
    if "memory" not in site:
        return MEMORY
    share = settings.workers_per_job / site.get("cores", settings.workers_per_job)
    return f"{math.ceil(parse_bytes(site['memory']) * share)}B"


def _walltime(settings: JobQueue, site: Mapping[str, Any]) -> Any:
    """dask-jobqueue passes the text on as it is. Only SLURM knows days, and LSF has no seconds."""
    if settings.walltime is None and "walltime" in site:
        return site["walltime"]
    text = settings.walltime or WALLTIME
    days, _, clock = text.rpartition("-")
    if settings.system == "slurm" or (not days and clock.count(":") == 1):
        return text
    hours, minutes, seconds = [*map(int, clock.split(":")), 0][:3]
    hours += 24 * int(days or 0)
    if settings.system == "lsf":
        return "{:02}:{:02}".format(*divmod(60 * hours + minutes + (seconds > 0), 60))
    return f"{hours:02}:{minutes:02}:{seconds:02}"


def _sge_directives(arguments: Mapping[str, Any]) -> list[str]:
    """Slots and memory, which dask-jobqueue leaves out. Sites name them differently, and win."""
    directives, slots = list(arguments.get("job_extra_directives", [])), arguments["cores"]
    if slots > 1 and not any(line.startswith("-pe ") for line in directives):
        directives.append(f"-pe smp {slots}")
    resources = [arguments.get("resource_spec", ""), *(d for d in directives if d.startswith("-l"))]
    if not any(word in each for each in resources for word in ("mem", "h_rss", "h_data")):
        per_slot = math.ceil(parse_bytes(arguments["memory"]) / slots / 2**20)
        directives.append(f"-l mem_free={per_slot}M")
    return directives
