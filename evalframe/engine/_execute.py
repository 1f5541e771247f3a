"""Carries out a request, or describes it: every refusal first, then the stores, then the work."""

import errno
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

import yaml
from rich.filesize import decimal

from evalframe.engine._display import progress_display
from evalframe.engine._plan import Job, Plan, prepare_store
from evalframe.engine._sweep import Sweep, plan_sweep
from evalframe.engine.clusters._launcher import wait_for_earlier_jobs
from evalframe.engine.clusters._pools import open_pool
from evalframe.engine.clusters._signals import termination_as_interrupt
from evalframe.engine.config._request import Request
from evalframe.engine.scheduling._pace import work_left
from evalframe.engine.scheduling._scheduler import Scheduler
from evalframe.store import (
    abridged,
    check_folder,
    is_read_only,
    locked,
    refuse_if_in_use,
    resuming,
    write_manifest,
)

Compute = Callable[[Sequence[Job]], None]
LABELS_SHOWN = 20
# Fast estimators do this much in the few seconds that a Dask cluster takes to start and stop.
SMALL_WORK = 10**8


def plan_jobs(request: Request) -> tuple[Sweep | None, list[tuple[Job, Plan]]]:
    """The jobs of a request with their plans. This reads the output folder, and changes nothing."""
    sweep = None if request.swept is None else plan_sweep(request)
    jobs = sweep.jobs if sweep else [Job(request.experiments[0], request.folder, request.command)]
    return sweep, [(job, job.plan(job.experiment.replace)) for job in jobs]


def damage_of(sweep: Sweep | None, planned: list[tuple[Job, Plan]]) -> list[str]:
    """A sentence on each damage that the request would repair."""
    return [*(sweep.damage if sweep else ())] + [
        f"{job.folder}/{line}"
        for job, plan in planned
        if plan.stored
        for line in plan.stored.damage
    ]


def execute(
    request: Request,
    meanwhile: Callable[[], None] = lambda: None,
    drive: Callable[[Sequence[Job], Compute], None] = lambda jobs, compute: compute(jobs),
) -> None:
    """Once the stores exist, ``drive`` has all jobs computed, together or a few at a time.

    ``meanwhile`` is called while workers are at their first tasks.
    """
    check_folder(request.folder, sweep=request.swept is not None)
    read_only = is_read_only(request.folder)
    lock = nullcontext() if read_only else locked(request.folder)
    with _advice_on_stopping(request), termination_as_interrupt(), lock:
        if not read_only:
            wait_for_earlier_jobs(request.folder)
        sweep, planned = plan_jobs(request)
        writable = [job for job, plan in planned if _is_writable(request.folder, job, plan)]
        if sweep is not None and not read_only:
            for job in sweep.jobs:
                refuse_if_in_use(job.folder)
            write_manifest(request.folder, sweep.manifest)
        for job in writable:
            prepare_store(job)  # from here on, `status` knows all that is missing
        for line in damage_of(sweep, planned):
            print(f"Repairing: {line}", file=sys.stderr)
        with_work = {job.folder: (job, plan) for job, plan in planned if plan.estimates_left}

        def compute_jobs(jobs: Sequence[Job]) -> None:
            chosen = [with_work[job.folder] for job in jobs if job.folder in with_work]
            compute(request, chosen, meanwhile)

        drive([job for job, _ in planned], compute_jobs)


def _is_writable(output: Path, job: Job, plan: Plan) -> bool:
    """A read-only folder is accepted if it holds all that is asked."""
    if not (is_read_only(output) or is_read_only(job.folder)):
        return True
    if plan.estimates_left or plan.needs_new_store:
        raise ValueError(
            f"{job.folder} is read-only, and {plan.estimates_left:,} estimates are left to "
            "compute; make it writable, or copy it and name the copy as output"
        )
    return False


@contextmanager
def _advice_on_stopping(request: Request) -> Iterator[None]:
    resume = f"Finished blocks are kept; to resume: {resuming(request.command)}"
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Interrupted. {resume}") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(f"cannot write to {request.folder}: {error.strerror}. {resume}") from error


def compute(
    request: Request, planned: Sequence[tuple[Job, Plan]], meanwhile: Callable[[], None]
) -> None:
    work = sum(work_left(plan) for _, plan in planned)
    is_light = work <= SMALL_WORK and not any(
        job.experiment.config.runs_users_code for job, _ in planned
    )
    with progress_display(work) as display:
        if not planned:
            display.say(f"Nothing to compute: {request.folder} holds all of it.")
            return
        left = sum(plan.estimates_left for _, plan in planned)
        may_stop = any(job.experiment.precision is not None for job, _ in planned)
        bound = "at most " if may_stop else ""
        display.say(f"Computing {bound}{left:,} estimates into {request.folder}")
        if request.hydra.launcher != "basic":
            from evalframe.engine.clusters._launcher import launch

            launch(request.composer, [job for job, _ in planned], request.folder, display)
            return
        for cluster, group in itertools.groupby(planned, lambda each: each[0].experiment.cluster):
            with open_pool(cluster, display, is_light=is_light) as pool:
                Scheduler(pool, display).run(list(group), meanwhile)


def describe_configs(request: Request) -> str:
    return "---\n".join(
        yaml.safe_dump(experiment.stored_config(), sort_keys=False, allow_unicode=True)
        for experiment in request.experiments
    ).rstrip()


def describe_work(request: Request) -> str:
    sweep, planned = plan_jobs(request)
    sizes = [plan.header(job.command).uncompressed_bytes for job, plan in planned]
    lines = request.describe_presets()
    lines += [f"to repair: {line}" for line in damage_of(sweep, planned)]
    for (job, plan), size in zip(planned, sizes, strict=True):
        experiment = job.experiment
        lines.append(f"{job.folder}: {experiment.trial_set.title}")
        for name, labels in plan.labels.items():
            shown = [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]
            lines.append(f"  {name}: {', '.join(abridged(shown, LABELS_SHOWN))}")
        if plan.discard:
            lines.append(f"  to discard: the stored results of {', '.join(sorted(plan.discard))}")
        lines.append(
            f"  cells: {experiment.cell_count:,}, each of {experiment.trials:,} trials\n"
            f"  to compute: {plan.estimates_left:,} of {plan.requested.sum():,} "
            f"estimates\n  store: {decimal(size)} before compression"
        )
    left = sum(plan.estimates_left for _, plan in planned)
    total = f"{len(planned)} jobs, {left:,} estimates to compute, {decimal(sum(sizes))}. "
    last = "This was a dry run: nothing was computed or written."
    return "\n".join([*lines, total + last if len(planned) > 1 else last])
