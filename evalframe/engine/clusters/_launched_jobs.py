"""A launcher's SLURM jobs: they end with an interrupted driver, and outlive a killed one."""

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from evalframe.engine._display import progress_display
from evalframe.engine.clusters._queue import QueueWatch, cancel_on_slurm, slurm_jobs_from
from evalframe.engine.clusters._signals import signals_held

LOGS = "launcher-logs"
POLL_SECONDS = 0.5
_MAY_BE_QUEUED = "may-be-queued"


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
