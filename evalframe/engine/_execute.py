"""Carries out a request: every refusal first, then the stores, then the work."""

import errno
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from evalframe.engine._display import progress_display
from evalframe.engine._plan import Plan
from evalframe.engine._scheduler import Scheduler
from evalframe.engine._sweep import Sweep, plan_sweep
from evalframe.engine._writer import Job, open_writer
from evalframe.engine.clusters._pools import open_pool
from evalframe.engine.clusters._signals import termination_as_interrupt
from evalframe.engine.config._request import Request
from evalframe.store._folder import check_folder, in_use, locked


def plan_jobs(request: Request) -> tuple[Sweep | None, list[tuple[Job, Plan]]]:
    """Reads the output folder, and changes nothing."""
    if request.swept is None:
        job = Job(request.experiments[0], request.folder, request.command)
        return None, [(job, job.plan())]
    sweep = plan_sweep(request.experiments, request.swept, request.folder, request.command)
    return sweep, [(job, job.plan()) for job in sweep.jobs]


def execute(request: Request, meanwhile: Callable[[], None] = lambda: None) -> None:
    """``meanwhile`` is called in a thread while a cluster shuts down."""
    check_folder(request.folder, sweep=request.swept is not None)
    with _advice_on_stopping(request), termination_as_interrupt(), locked(request.folder):
        sweep, planned = plan_jobs(request)
        if sweep is not None:
            for job, _ in planned:
                if in_use(job.folder):
                    raise ValueError(f"{job.folder} is in use by another run; wait for it")
            sweep.save()
        for job, plan in planned:
            with open_writer(job) as writer:  # from here on, `status` knows all that is missing
                if not plan.estimates_left:
                    writer.finish()
        _compute(request, [(job, plan) for job, plan in planned if plan.estimates_left], meanwhile)


def _compute(
    request: Request, planned: list[tuple[Job, Plan]], meanwhile: Callable[[], None]
) -> None:
    jobs = [job for job, _ in planned]
    with progress_display(sum(plan.work_left() for _, plan in planned)) as display:
        if not jobs:
            display.say(f"Nothing to compute: {request.folder} holds all of it.")
            return
        left = sum(plan.estimates_left for _, plan in planned)
        display.say(f"Computing {left:,} estimates into {request.folder}")
        if request.launcher != "basic":
            from evalframe.engine.clusters._launcher import launch

            launch(request.composer, jobs, request.folder, display)
            return
        for cluster, group in itertools.groupby(jobs, key=lambda job: job.experiment.cluster):
            with ThreadPoolExecutor(1) as thread, open_pool(cluster, display) as pool:
                Scheduler(pool, display).run(list(group))
                thread.submit(meanwhile)


@contextmanager
def _advice_on_stopping(request: Request) -> Iterator[None]:
    resume = f"Finished blocks are kept; to resume: {request.command}"
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Interrupted. {resume}") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(f"cannot write to {request.folder}: {error.strerror}. {resume}") from error
