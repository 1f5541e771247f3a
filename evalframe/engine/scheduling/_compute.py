"""Computes what the plans of a request leave, wherever its ``cluster`` or launcher says."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from evalframe.engine._display import progress_display
from evalframe.engine._plan import Plan
from evalframe.engine._writer import Job
from evalframe.engine.clusters._pools import open_pool
from evalframe.engine.config._request import Request
from evalframe.engine.scheduling._pieces import work_left
from evalframe.engine.scheduling._scheduler import Scheduler


def compute(
    request: Request, planned: Sequence[tuple[Job, Plan]], meanwhile: Callable[[], None]
) -> None:
    """``meanwhile`` is called in a thread while a cluster shuts down."""
    with progress_display(sum(work_left(plan) for _, plan in planned)) as display:
        if not planned:
            display.say(f"Nothing to compute: {request.folder} holds all of it.")
            return
        left = sum(plan.estimates_left for _, plan in planned)
        bound = "at most " * any(job.experiment.precision is not None for job, _ in planned)
        display.say(f"Computing {bound}{left:,} estimates into {request.folder}")
        if request.hydra.launcher != "basic":
            from evalframe.engine.clusters._launcher import launch

            launch(request.composer, [job for job, _ in planned], request.folder, display)
            return
        for cluster, group in itertools.groupby(planned, lambda each: each[0].experiment.cluster):
            with ThreadPoolExecutor(1) as thread, open_pool(cluster, display) as pool:
                Scheduler(pool, display).run(list(group))
                thread.submit(meanwhile)
