"""Workers as batch jobs. dask-jobqueue writes and submits them, and `_Supervisor` looks after them.

Dask's own scaling only logs a rejected job, and never misses one that had no worker yet or had
several. A run would wait for it without end.
"""

import itertools
import math
import re
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import dask
from dask.utils import parse_bytes
from distributed import SchedulerPlugin

from evalframe.engine._display import Display
from evalframe.engine.clusters._local import DASK_CONFIG, scheduler_options
from evalframe.engine.clusters._queue import QueueWatch
from evalframe.engine.clusters._settings import JOB_SYSTEMS, SHARED_FOLDER, JobQueue, script_folder
from evalframe.engine.clusters._signals import signals_held

# Rounds of jobs that may come to nothing, once a worker has connected: each is a broken node.
MOST_IDLE_ROUNDS = 3
LOST_AFTER_SECONDS = 15.0  # without any worker; a crashed one is back sooner
SUBMITTING_SECONDS = 2.0  # at a time, so that the first workers are not kept waiting
LOG_LINES_SHOWN = 8
WALLTIME, MEMORY = "01:00:00", "2GB"
_LIBRARYS_WALLTIME = "00:30:00"


@contextmanager
def job_queue_cluster(
    settings: JobQueue, display: Display
) -> Iterator[tuple[Any, Callable[[int], None]]]:
    """The cluster, and a function to call now and then."""
    try:
        import dask_jobqueue
    except ImportError as error:
        raise ValueError(
            f'batch clusters need {error.name}; in the evalframe clone: pip install ".[slurm]"'
        ) from error
    cluster_class = getattr(dask_jobqueue, JOB_SYSTEMS[settings.system])
    with suppress(AttributeError):  # only a courtesy, so it may go if dask-jobqueue changes
        submit = shlex.split(cluster_class.job_cls.submit_command)[0]
        if shutil.which(submit) is None:
            raise ValueError(f"{submit} is not on PATH; run on a login node, or use cluster=local")
    site = site_settings(settings)
    shared = shared_folder(settings, site)
    with ExitStack() as stack:
        keys = _new_folder(shared, "keys-")
        stack.callback(shutil.rmtree, keys, ignore_errors=True)
        logs = _new_folder(script_folder(site.get("log_directory", shared)), "logs-")
        supervisor = _Supervisor(settings, logs, display)
        stack.callback(supervisor.clear_logs)
        arguments = cluster_arguments(settings, site, keys, logs)
        if not arguments["scheduler_options"]["dashboard"]:
            stack.enter_context(dask.config.set(DASK_CONFIG))
        try:
            cluster = cluster_class(**arguments)
        except RuntimeError as error:
            raise ValueError(f"the scheduler did not start: {error.__cause__ or error}") from error
        # dask-jobqueue leaves these to the garbage collector, which comes after their folder goes.
        for name in ("_job_ca_file", "_job_cert", "_job_key"):
            if file := getattr(cluster, name, None):
                stack.callback(file.close)
        stack.enter_context(cluster)
        if difference := _unknown_internals(cluster):
            display.say(
                f"dask-jobqueue {dask_jobqueue.__version__} differs from the versions that "
                f"evalframe knows ({difference}), so Dask looks after the jobs. If no worker "
                "comes, look at the queue: a rejected job is not reported."
            )
            cluster.adapt(minimum=settings.workers, maximum=settings.workers)
            yield cluster, lambda _workers: None
        else:
            stack.callback(supervisor.cancel_all)
            supervisor.attach(cluster)
            yield cluster, supervisor


def _new_job(cluster: Any, name: str, first_line: str) -> Any:
    """A job that is not yet submitted. dask-jobqueue has no public way to make one."""
    options = dict(cluster.new_spec["options"])
    options["job_script_prologue"] = [first_line, *options["job_script_prologue"]]
    address = cluster.scheduler.contact_address or cluster.scheduler.address
    return cluster.new_spec["cls"](address, name=name, **options)


def _unknown_internals(cluster: Any) -> str | None:
    """What `_Supervisor` would miss in this dask-jobqueue, found before anything is submitted."""
    try:
        job = _new_job(cluster, "trial", "true")
        for name in ("start", "close", "job_id", "submit_command"):
            getattr(job, name)
    except (AttributeError, KeyError, TypeError) as error:
        return f"{type(error).__name__}: {error}"
    return None


def _new_folder(parent: Path, prefix: str) -> Path:
    """Only its owner can read it."""
    parent.mkdir(parents=True, exist_ok=True)
    return Path(tempfile.mkdtemp(prefix=prefix, dir=parent))


@dataclass
class _BatchJob:
    job: Any
    last_seen: float | None = None  # with a worker


class _Arrivals(SchedulerPlugin):
    """The name of every worker that connects, also one that is gone before anyone looks."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.names.append(str(scheduler.workers[worker].name))


class _Supervisor:
    """Keeps as many jobs in the queue as were asked for, or says why it cannot."""

    def __init__(self, settings: JobQueue, logs: Path, display: Display) -> None:
        self._logs, self._display, self._say_once = logs, display, cache(display.say)
        self._system = settings.system.upper()
        self._wanted = math.ceil(settings.workers / settings.workers_per_job)
        self._queue = QueueWatch(display, settings.system)
        self._jobs: dict[str, _BatchJob] = {}
        self._numbers, self._arrivals, self._arrivals_seen = itertools.count(), _Arrivals(), 0
        self._setbacks = 0  # jobs that ended or were rejected since a worker last connected
        self._rejected = self._trouble = False

    def attach(self, cluster: Any) -> None:
        self._cluster = cluster
        cluster.scheduler.add_plugin(self._arrivals)

    def __call__(self, _workers: int) -> None:
        if self._queue.due():
            self._drop_ended()
            self._rejected = False
        deadline = time.monotonic() + SUBMITTING_SECONDS
        while len(self._jobs) < self._wanted and not self._rejected and time.monotonic() < deadline:
            with signals_held():  # or a job could be in the queue without our knowing
                self._submit()

    def cancel_all(self) -> None:
        for each in self._jobs.values():
            self._cluster.sync(each.job.close)

    def clear_logs(self) -> None:
        restarted = len(set(self._arrivals.names)) < len(self._arrivals.names)
        if self._trouble or restarted:
            self._display.say(f"Workers failed; the jobs' logs are kept in {self._logs}")
        else:
            shutil.rmtree(self._logs, ignore_errors=True)

    def _submit(self) -> None:
        name = f"job{next(self._numbers)}"
        job = _new_job(self._cluster, name, f"trap 'touch {self._logs / name}.ended' EXIT")
        if getattr(job, "use_stdin", False):  # for LSF, which would lose bsub's reason otherwise
            job.submit_command = f"exec 3>&2; {{ {job.submit_command} 2>&3; }}"
        try:
            self._cluster.sync(job.start)
            self._jobs[name] = _BatchJob(job)
        except (RuntimeError, ValueError) as error:
            printed = re.sub(r"(?s).*?\nstdout:\n(.*)\nstderr:\n", r"\1\n", str(error))
            reason = "; ".join(filter(None, printed.splitlines()))
            self._rejected, self._setbacks = True, self._setbacks + 1
            if not self._jobs and (not self._arrivals.names or self._setbacks > self._patience):
                raise ValueError(f"{self._system} rejects the job: {reason}") from error
            self._say_once(f"{self._system} rejects a further job, for now: {reason}")

    @property
    def _patience(self) -> int:
        return self._wanted * MOST_IDLE_ROUNDS

    def _drop_ended(self) -> None:
        now, new = time.monotonic(), self._arrivals.names[self._arrivals_seen :]
        if new:
            self._arrivals_seen, self._setbacks = self._arrivals_seen + len(new), 0
        connected = [str(worker.name) for worker in list(self._cluster.scheduler.workers.values())]
        for name in _jobs_of([*new, *connected]) & self._jobs.keys():
            self._jobs[name].last_seen = now
        idle = {name: self._jobs[name] for name in self._jobs.keys() - _jobs_of(connected)}
        queued = self._queue.still_queued([each.job.job_id for each in idle.values()])
        for name, each in sorted(idle.items()):
            lost = each.last_seen is not None and now - each.last_seen > LOST_AFTER_SECONDS
            if lost or each.job.job_id not in queued or (self._logs / f"{name}.ended").exists():
                self._drop(name, alone=not connected)

    def _drop(self, name: str, alone: bool) -> None:
        job, ran = self._jobs[name].job, (self._logs / f"{name}.ended").exists()
        self._cluster.sync(job.close)
        lines = self._log_of(job.job_id)
        ran = ran or bool(lines) or self._jobs[name].last_seen is not None
        failed = ran and not any("CANCELLED AT" in line for line in lines)  # or at its walltime
        del self._jobs[name]
        self._trouble, self._setbacks = self._trouble or failed, self._setbacks + 1
        first_round = failed and not self._arrivals.names
        if alone and self._setbacks >= (self._wanted if first_round else self._patience + 1):
            self._trouble = True
            raise ConnectionError(
                f"the {self._system} jobs ended before a worker connected; check cluster.interface "
                "and cluster.setup, and that the nodes see this Python and cluster.shared_folder. "
                "The last log ends:\n  " + "\n  ".join(lines[-LOG_LINES_SHOWN:] or ["(no log)"])
            )
        self._display.say(f"{self._system} job {job.job_id} ended; replacing it.")

    def _log_of(self, job_id: str) -> list[str]:
        """Each system names its logs in another way, but all with the job's number."""
        named = re.compile(rf"(^|-|\.[eo]){job_id}(\.|$)")
        # Errors last: their files end in .err, .ER or .e and the number.
        files = sorted(
            (path for path in self._logs.iterdir() if named.search(path.name)), reverse=True
        )
        return [line for path in files for line in path.read_text(errors="replace").splitlines()]


def _jobs_of(workers: list[str]) -> set[str]:
    """A job's workers have its name, and a number after it if there are several."""
    return {name.partition("-")[0] for name in workers}


def site_settings(settings: JobQueue) -> dict[str, Any]:
    """What jobqueue.yaml or Dask's other config says for this system, by argument name."""
    section = f"jobqueue.{settings.options.get('config_name', settings.system)}"
    site = {key.replace("-", "_"): value for key, value in dask.config.get(section, {}).items()}
    written = dask.config.get(f"{section}.walltime", None, config=dask.config.collect())
    if site.get("walltime") == _LIBRARYS_WALLTIME and written is None:
        del site["walltime"]
    return {key: value for key, value in site.items() if value}


def shared_folder(settings: JobQueue, site: Mapping[str, Any]) -> Path:
    """The folder that holds the TLS keys, which the nodes must be able to read."""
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
