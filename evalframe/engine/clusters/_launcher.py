"""A sweep through a Hydra launcher such as submitit, each job in an allocation of its own."""

import copy
import json
import logging
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import read_write

from evalframe.engine._display import Display
from evalframe.engine._scheduler import Scheduler
from evalframe.engine._writer import Job
from evalframe.engine.clusters import _slurm
from evalframe.engine.clusters._installation import installation
from evalframe.engine.clusters._pools import open_pool
from evalframe.engine.clusters._signals import signals_held
from evalframe.engine.config._compose import Composer, JobConfig
from evalframe.engine.config._experiment import read_experiment
from evalframe.engine.plugins._target import describe

LOGS = "launcher-logs"
POLL_SECONDS = 0.5
REPORT_SECONDS = 2  # submitit looks for a job's result once a second
SUBMIT_SECONDS = 30  # an interrupted submission gets this long to name its jobs


@dataclass(frozen=True)
class _Order:
    """What a launched job needs to rebuild its experiment on its own node."""

    config: JobConfig
    folder: Path
    command: str
    name: str
    journal: Path
    installation: str


@dataclass(frozen=True)
class _Journal:
    """A job's progress and messages as lines in a file, which the driver follows."""

    path: Path

    def advance(self, work: int) -> None:
        self._append(work)

    def say(self, message: str) -> None:
        self._append(message)

    def _append(self, entry: int | str) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")


def launch(composer: Composer, jobs: Sequence[Job], sweep: Path, display: Display) -> None:
    (sweep / LOGS).mkdir(exist_ok=True)
    logs = Path(tempfile.mkdtemp(prefix="", dir=sweep / LOGS)).absolute()
    orders = [
        _Order(job.experiment.config, job.folder.absolute(), job.command, job.name,
               logs / f"{index}.jsonl", installation())
        for index, job in enumerate(jobs)
    ]  # fmt: skip
    launcher, on_slurm = _launcher(composer, orders, logs)
    errors: list[Exception] = []
    ended = threading.Event()  # a thread whose join is interrupted counts as ended ever after

    def submit_and_wait() -> None:
        try:
            launcher.launch([[] for _ in orders], initial_job_idx=0)
        except Exception as error:
            errors.append(error)
        finally:
            ended.set()

    try:
        with signals_held():
            threading.Thread(target=submit_and_wait, daemon=True).start()
        queue = _slurm.QueueWatch(display)

        def running() -> bool:
            time.sleep(POLL_SECONDS)
            done = ended.is_set()
            ids = _job_ids(logs) if on_slurm else []
            if len(ids) < len(orders) or (done and not errors):
                return not done
            # When a job is killed, submitit gives up on the others or, without SLURM's
            # accounting, waits for ever. So the queue decides.
            return not queue.due() or bool(queue.still_queued(ids))

        _follow(running, [order.journal for order in orders], display)
    except BaseException:
        if on_slurm:
            with signals_held():
                _cancel(ended, logs)
        raise
    if errors and not _job_ids(logs):
        raise ConnectionError(f"the launcher failed: {str(errors[0]).strip()}")
    if not ended.wait(REPORT_SECONDS) or errors:
        display.say(f"Not every job reported back; their logs are in {logs}")


def _launcher(composer: Composer, orders: list[_Order], logs: Path) -> tuple[Any, bool]:
    config = copy.deepcopy(composer.hydra_config(orders[0].config.overrides))
    on_slurm = config.hydra.launcher._target_.endswith("SlurmLauncher")
    if on_slurm and shutil.which("sbatch") is None:
        raise ValueError("sbatch is not on PATH; run on a login node, or leave hydra/launcher out")
    with read_write(config.hydra):
        config.hydra.sweep.dir = str(logs)
        config.hydra.job.name = "evalframe"
        config.hydra.overrides.task = []
        # Each job composes its config again, and would leave a folder `multirun` where it starts.
        folder = QuotedString(str(logs), Quote.single).with_quotes()
        config.hydra.overrides.hydra += [f"hydra.sweep.dir={folder}", "hydra.job.name=evalframe"]
        if "submitit_folder" in config.hydra.launcher:
            config.hydra.launcher.submitit_folder = str(logs / "submitit" / "%j")
    context = HydraContext(config_loader=composer.loader, callbacks=Callbacks(config))
    task = partial(_run_order, orders)
    launcher = Plugins.instance().instantiate_launcher(context, task, config)
    if on_slurm:
        import submitit  # sets up its logger, which warns at every poll where sacct is missing

        logging.getLogger(submitit.__name__).setLevel(logging.ERROR)
    return launcher, on_slurm


def _run_order(orders: list[_Order], _config: object) -> None:
    order = orders[HydraConfig.get().job.num]
    journal = _Journal(order.journal)
    try:
        if installation() != order.installation:
            raise ValueError(f"its node has {installation()}, not {order.installation}")
        job = Job(read_experiment(order.config), order.folder, order.command, order.name)
        with open_pool(job.experiment.cluster, journal) as pool:
            Scheduler(pool, journal).run([job])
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


def _cancel(ended: threading.Event, logs: Path) -> None:
    for _ in range(int(SUBMIT_SECONDS / POLL_SECONDS)):
        if _job_ids(logs) or ended.wait(POLL_SECONDS):
            break
    _slurm.cancel({job.partition("_")[0] for job in _job_ids(logs)})


def _job_ids(logs: Path) -> list[str]:
    """submitit names a folder after each job that it submits."""
    names = [path.name for path in logs.glob("submitit/*")]
    return [n for n in names if re.fullmatch(r"\d+_\d+", n)] or [n for n in names if n.isdigit()]
