"""Workers as batch jobs, through dask-jobqueue."""

import math
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin

from evalframe.engine._display import Display
from evalframe.engine.clusters import _slurm
from evalframe.engine.clusters._settings import JOB_SYSTEMS, JobQueue

# Rounds of jobs that may end without a worker connecting, once one has: each is a broken node.
MOST_IDLE_ROUNDS = 3
LOG_LINES_SHOWN = 8


@contextmanager
def job_queue_cluster(
    settings: JobQueue, display: Display, scheduler_options: Mapping[str, Any]
) -> Iterator[tuple[Any, Callable[[set[str]], None]]]:
    """The cluster, and a function to call now and then with the connected workers."""
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError as error:
        raise ValueError(
            f'batch clusters need {error.name}; in the evalframe clone: pip install ".[slurm]"'
        ) from error
    cluster_class = getattr(dask_jobqueue, JOB_SYSTEMS[settings.system])
    submit = shlex.split(cluster_class.job_cls.submit_command)[0]
    if shutil.which(submit) is None:
        raise ValueError(f"{submit} is not on PATH; run on a login node, or use cluster=local")
    settings.shared_folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix="cluster-", dir=settings.shared_folder))
    jobs = math.ceil(settings.workers / settings.workers_per_job)
    try:
        try:
            cluster = cluster_class(**_arguments(settings, scratch, scheduler_options))
        except RuntimeError as error:
            raise ValueError(f"the scheduler did not start: {error.__cause__ or error}") from error
        with _key_files_closed(cluster), cluster:
            if settings.system == "slurm":
                _slurm.check_script(cluster.job_script())
                supervisor = _SlurmSupervisor(cluster, settings, jobs, scratch, display)
                cluster.scale(jobs=jobs)
                yield cluster, supervisor
            else:
                cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)  # replaces a lost job
                display.say(f"Asked for {jobs} jobs with {submit}; their logs are in {scratch}.")
                yield cluster, lambda _: None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _key_files_closed(cluster: Any) -> Iterator[None]:
    """dask-jobqueue leaves that to the garbage collector, which comes after their folder goes."""
    try:
        yield
    finally:
        for name in ("_job_ca_file", "_job_cert", "_job_key"):
            if file := getattr(cluster, name, None):
                file.close()


def _arguments(
    settings: JobQueue, scratch: Path, scheduler_options: Mapping[str, Any]
) -> dict[str, Any]:
    account_key = "account" if settings.system in ("slurm", "pbs", "moab") else "project"
    options = dict(settings.options)
    return {
        "cores": settings.workers_per_job,
        "processes": settings.workers_per_job,
        "memory": settings.memory,
        "queue": settings.queue,
        account_key: settings.account,
        "walltime": _walltime(settings),
        "interface": settings.interface,
        "security": settings.tls or None,
        "job_name": "evalframe",
        "python": shlex.quote(sys.executable),
        "job_script_prologue": list(settings.setup),
        "log_directory": str(scratch),
        "shared_temp_directory": str(scratch),
        "silence_logs": "critical",
        "scheduler_options": {**scheduler_options, **options.pop("scheduler_options", {})},
        "worker_extra_args": [
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
            *options.pop("worker_extra_args", []),
        ],
        **options,
    }


def _walltime(settings: JobQueue) -> str:
    """LSF takes hours and minutes only, and dask-jobqueue passes the text on as it is."""
    if settings.system == "lsf" and settings.walltime.count(":") == 2:
        return settings.walltime.rpartition(":")[0]
    return settings.walltime


class _Arrivals(SchedulerPlugin):
    """Counts every worker that connects, also one that is gone before anyone looks."""

    count = 0

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.count += 1


class _SlurmSupervisor:
    """Says why jobs wait, and replaces those that ended.

    Dask's ``adapt`` only notices a job whose worker once connected, so one that is cancelled in
    the queue, or cannot start Python, would be waited for without end.
    """

    def __init__(
        self, cluster: Any, settings: JobQueue, jobs: int, logs: Path, display: Display
    ) -> None:
        self._cluster, self._jobs, self._logs, self._display = cluster, jobs, logs, display
        self._wanted = jobs * settings.workers_per_job
        self._queue = _slurm.QueueWatch(display)
        self._arrivals, self._seen = _Arrivals(), 0
        cluster.scheduler.add_plugin(self._arrivals)
        self._ended_since_new_worker = 0

    def __call__(self, workers: set[str]) -> None:
        if self._arrivals.count > self._seen:
            self._seen = self._arrivals.count
            self._ended_since_new_worker = 0
        if len(workers) >= self._wanted or not self._queue.due():
            return
        ids = {name: job.job_id for name, job in dict(self._cluster.workers).items()}
        if None in ids.values() or len(ids) < len(self._cluster.worker_spec):
            self._check_submission(workers)
        queued = self._queue.still_queued([job for job in ids.values() if job])
        ended = [name for name, job in ids.items() if job and job not in queued]
        self._ended_since_new_worker += len(ended)
        allowed = self._jobs * (MOST_IDLE_ROUNDS if self._seen else 1)
        if ended and not workers and self._ended_since_new_worker >= allowed + bool(self._seen):
            self._give_up()
        if ended:
            self._display.say(f"SLURM job {', '.join(ids[n] for n in ended)} ended; replacing it.")
            self._cluster.sync(self._cluster.scale_down, ended)
        self._cluster.scale(jobs=self._jobs)

    def _check_submission(self, workers: set[str]) -> None:
        """Dask only logs a refused submission, as when a limit on jobs is reached."""
        if not workers:
            _slurm.check_script(self._cluster.job_script())

    def _give_up(self) -> None:
        logs = sorted(self._logs.glob("*.err"), key=lambda path: path.stat().st_mtime)
        if not logs and self._ended_since_new_worker <= self._jobs * MOST_IDLE_ROUNDS:
            return  # cancelled in the queue, before it could go wrong
        lines = logs[-1].read_text(errors="replace").splitlines() if logs else []
        raise ConnectionError(
            "the SLURM jobs ended before a worker connected; check cluster.interface and "
            "cluster.setup, and that the nodes see this Python and cluster.shared_folder. "
            "The last log ends:\n  " + "\n  ".join(lines[-LOG_LINES_SHOWN:] or ["(no log)"])
        )
