"""A sweep through a Hydra launcher such as submitit, each job in an allocation of its own.

The SLURM jobs end with an interrupted driver, and outlive a killed one.
"""

import copy
import json
import logging
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import read_write

from evalframe.engine._display import Display, progress_display
from evalframe.engine._plan import Job
from evalframe.engine.clusters._pools import open_pool
from evalframe.engine.clusters._queue import (
    FIRST_PAUSE_SECONDS,
    QueueWatch,
    cancel_on_slurm,
    largest_slurm_array,
    slurm_jobs_from,
)
from evalframe.engine.clusters._settings import SHARED_FOLDER, script_folder
from evalframe.engine.clusters._signals import signals_held
from evalframe.engine.config._compose import Composer
from evalframe.engine.config._experiment import read_experiment
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._overrides import key_of, quoted
from evalframe.engine.plugins._target import describe
from evalframe.engine.scheduling._scheduler import Scheduler
from evalframe.engine.worker._installation import installation

LOGS = "launcher-logs"
_MAY_BE_QUEUED = "may-be-queued"
_ORDERS = "orders.pickle"
POLL_SECONDS = 0.5
# submitit and SLURM expand %j and its like in a path, and OmegaConf expands ${...}.
_PLACEHOLDER = re.compile(r"%|\$\{")
REPORT_SECONDS = 2  # submitit looks for a job's result once a second


@dataclass(frozen=True)
class _Order:
    """What a launched job needs to rebuild its experiment on its own node."""

    config: JobConfig
    folder: Path
    command: str
    name: str
    installation: str


@dataclass(frozen=True)
class _Journal:
    """A job's progress and messages as lines in a file, which the driver follows."""

    path: Path

    def advance(self, work: int) -> None:
        if work:
            self._append(work)

    def say(self, message: str) -> None:
        self._append(message)

    def _append(self, entry: int | str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")


def launch(composer: Composer, jobs: Sequence[Job], sweep: Path, display: Display) -> None:
    logs = _new_log_folder(sweep)
    orders = [
        _Order(job.experiment.config, job.folder.absolute(), job.command, job.name, installation())
        for job in jobs
    ]
    (logs / _ORDERS).write_bytes(cloudpickle.dumps(orders))
    launcher, on_slurm = _launcher(composer, orders[0].config, logs)
    # With these a callback on the node sees its own job's config.
    overrides = [_task_overrides(composer, order.config) for order in orders]
    start = partial(_in_thread, launcher, overrides)
    launches: list[Future[object]] = []
    queue, submitted = QueueWatch(display), _Submitted(logs, on_slurm)

    def running() -> bool:
        done = not wait(launches, POLL_SECONDS).not_done
        failed = done and any(each.exception() for each in launches)
        if not on_slurm or not submitted.ids() or (done and not failed):
            return not done
        # When a job is killed, submitit gives up on the others or, without SLURM's accounting,
        # waits for ever. So the queue decides.
        time.sleep(POLL_SECONDS * done)
        return not queue.due() or bool(queue.still_queued(submitted.ids()))

    with jobs_on_slurm(logs) if on_slurm else nullcontext():
        if on_slurm:
            _submit_arrays(start, len(orders), submitted, launches)
        else:
            with signals_held():
                launches.append(start(range(len(orders))))
        _follow(running, [_journal(logs, index) for index in range(len(orders))], display)
    ended, silent = wait(launches, REPORT_SECONDS)
    errors = [str(each.exception()).strip() for each in ended if each.exception()]
    if errors and not submitted.ids():
        raise ConnectionError(f"the launcher failed: {errors[0]}")
    if on_slurm and errors and len(submitted.ids()) < len(orders):
        display.say(f"SLURM did not take all jobs: {str(launches[-1].exception()).strip()}")
    elif errors or silent:
        display.say(f"Not every job reported back; their logs are in {logs}")


def _new_log_folder(sweep: Path) -> Path:
    """A folder in the sweep, or a link there to one whose path no launcher takes for a template."""
    inside = (sweep / LOGS).resolve()
    inside.mkdir(exist_ok=True)
    if not _PLACEHOLDER.search(str(inside)):
        return Path(tempfile.mkdtemp(prefix="", dir=inside))
    outside = script_folder(SHARED_FOLDER) / LOGS
    outside.mkdir(parents=True, exist_ok=True)
    logs = Path(tempfile.mkdtemp(prefix="", dir=outside)).resolve()
    (inside / logs.name).symlink_to(logs)
    return logs


class _Submitted:
    """The jobs that SLURM has taken from a folder of logs."""

    def __init__(self, logs: Path, on_slurm: bool) -> None:
        self._logs, self._on_slurm, self._asked = logs, on_slurm, time.monotonic()
        self._seen_in_queue: set[str] = set()

    def ids(self) -> set[str]:
        """submitit names a folder after each job. Should it stop doing so, the queue is asked."""
        if named := _job_folders(self._logs):
            return named
        if self._on_slurm and time.monotonic() - self._asked > FIRST_PAUSE_SECONDS:
            with suppress(ConnectionError):
                self._seen_in_queue |= slurm_jobs_from(self._logs)
            self._asked = time.monotonic()
        return self._seen_in_queue


def _submit_arrays(
    start: Callable[[range], Future[object]],
    count: int,
    submitted: _Submitted,
    launches: list[Future[object]],
) -> None:
    """As many job arrays as SLURM's limit on their size calls for, until one is rejected."""
    size = largest_slurm_array()
    for first in range(0, count, size):
        indices = range(first, min(first + size, count))
        with signals_held():  # or jobs could reach the queue after it was cleared
            launches.append(launched := start(indices))
            while not launched.done() and len(submitted.ids()) < indices.stop:
                wait([launched], POLL_SECONDS / 5)
        if len(submitted.ids()) < indices.stop and launched.exception():
            return


def _in_thread(launcher: Any, overrides: list[list[str]], indices: range) -> Future[object]:
    """A launcher only returns once its jobs have ended. An executor's thread would delay exit."""
    future: Future[object] = Future()

    def submit_and_wait() -> None:
        try:
            future.set_result(launcher.launch([overrides[i] for i in indices], indices.start))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=submit_and_wait, daemon=True).start()
    return future


def _launcher(composer: Composer, job: JobConfig, logs: Path) -> tuple[Any, bool]:
    config = copy.deepcopy(composer.hydra_config(job.overrides))
    on_slurm = config.hydra.launcher._target_.endswith("SlurmLauncher")
    if on_slurm and shutil.which("sbatch") is None:
        raise ValueError("sbatch is not on PATH; run on a login node, or leave hydra/launcher out")
    with read_write(config.hydra):
        config.hydra.sweep.dir = str(logs)
        config.hydra.overrides.task = []
        # Each job composes its config again, and would leave a folder `multirun` where it starts.
        kept = {"sweep.dir": str(logs), "job.name": config.hydra.job.name}
        config.hydra.overrides.hydra += [f"hydra.{k}={quoted(value)}" for k, value in kept.items()]
        if "submitit_folder" in config.hydra.launcher:
            config.hydra.launcher.submitit_folder = str(logs / "submitit" / "%j")
    context = HydraContext(config_loader=composer.loader, callbacks=Callbacks(config))
    task = partial(_run_order, logs)
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    if on_slurm:
        import submitit  # sets up its logger, which warns at every poll where sacct is missing

        logging.getLogger(submitit.__name__).setLevel(logging.ERROR)
    return launcher, on_slurm


def _task_overrides(composer: Composer, job: JobConfig) -> list[str]:
    overrides = composer.composable(job.overrides)
    return composer.for_hydra([i for i in overrides if not key_of(i).startswith("hydra")])


def _run_order(logs: Path, _config: object) -> None:
    index = HydraConfig.get().job.num
    order: _Order = cloudpickle.loads((logs / _ORDERS).read_bytes())[index]
    journal = _Journal(_journal(logs, index))
    try:
        if installation() != order.installation:
            raise ValueError(f"its node has {installation()}, not {order.installation}")
        job = Job(read_experiment(order.config), order.folder, order.command, order.name)
        with open_pool(job.experiment.cluster, journal) as pool:
            Scheduler(pool, journal).run([(job, job.plan())])
    except Exception as error:
        journal.say(f"job {order.name} stopped: {describe(error)}")
        raise


def _follow(running: Callable[[], bool], journals: list[Path], display: Display) -> None:
    read = dict.fromkeys(journals, 0)
    more = True
    while more:
        more = running()
        for journal in filter(Path.exists, read):
            with journal.open("rb") as file:
                file.seek(read[journal])
                whole_lines = file.read().rpartition(b"\n")[0]
            read[journal] += len(whole_lines) + bool(whole_lines)
            for entry in map(json.loads, whole_lines.splitlines()):
                if isinstance(entry, str):
                    display.say(entry)
                else:
                    display.advance(entry)


def _journal(logs: Path, index: int) -> Path:
    return logs / f"{index}.jsonl"


def _job_folders(logs: Path) -> set[str]:
    """The names of the jobs' folders, without those of whole arrays."""
    names = [path.name for path in logs.glob("submitit/*") if re.fullmatch(r"[\d_]+", path.name)]
    arrays = {name.partition("_")[0] for name in names if "_" in name}
    return set(names) - arrays


@contextmanager
def jobs_on_slurm(logs: Path) -> Iterator[None]:
    """Marks the folder while jobs from it may be in the queue; any error cancels them."""
    (logs / _MAY_BE_QUEUED).touch()
    try:
        yield
    except BaseException:
        with signals_held():
            cancel_on_slurm({job.partition("_")[0] for job in slurm_jobs_from(logs)})
        raise
    (logs / _MAY_BE_QUEUED).unlink()


def wait_for_earlier_jobs(sweep: Path) -> None:
    """Jobs of a driver that was killed still write to the sweep, and must not be sent twice."""
    for mark in sorted(sweep.resolve().glob(f"{LOGS}/*/{_MAY_BE_QUEUED}")):
        if shutil.which("squeue") is None:
            return
        logs = mark.parent.resolve()
        ids = slurm_jobs_from(logs)
        with jobs_on_slurm(logs), progress_display(0) as display:
            if arrays := sorted({job.partition("_")[0] for job in ids}):
                display.say(
                    f"Waiting for {len(ids)} SLURM jobs of an earlier command; Ctrl-C or "
                    f"`scancel {' '.join(arrays)}` ends them."
                )
            queue = QueueWatch(display)
            while ids:
                time.sleep(POLL_SECONDS)
                ids = queue.still_queued(ids) if queue.due() else ids
