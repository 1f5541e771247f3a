"""Stand-ins for a cluster, which let a test decide what finishes when."""

import heapq
import random
from dataclasses import replace

import numpy as np

from evalframe.engine._execute import plan_jobs
from evalframe.engine._plan import prepare_store
from evalframe.engine.scheduling._scheduler import Scheduler
from evalframe.engine.worker._evaluate import evaluate
from evalframe.engine.worker._task import Outcome, TaskResult


class Messages(list):
    work = 0
    say = list.append

    def advance(self, work):
        self.work += work


def schedule(request, pool):
    planned, display = plan_jobs(request)[1], Messages()
    for job, _ in planned:
        prepare_store(job)
    Scheduler(pool, display).run(planned)
    return display


class ShufflingPool:
    """Really computes, but returns tasks in any order, some cut short. It can interrupt the run."""

    in_process = False

    def __init__(self, workers, seed, interrupt_after=-1):
        self._workers, self._random, self._left = workers, random.Random(seed), interrupt_after
        self._tasks = []

    def workers(self):
        return self._workers

    def submit(self, task):
        self._tasks.append(task)

    def next_finished(self):
        if self._left == 0:
            raise KeyboardInterrupt
        self._left -= 1
        task = self._tasks.pop(self._random.randrange(len(self._tasks)))
        seconds = self._random.choice([0, 0.001, 9])
        return task.number, self.result(replace(task, seconds=seconds, isolated=frozenset()))

    def result(self, task):
        return evaluate(task, print)


class TimedPool:
    """Computes nothing, and keeps a clock as if each estimate took a given time."""

    in_process = False

    def __init__(self, workers, seconds):
        self._free, self._seconds, self._running = [0.0] * workers, seconds, []
        self.now, self.lengths, self.estimates = 0.0, [], []

    def workers(self):
        return len(self._free)

    def submit(self, task):
        outcomes, left = [], task.seconds
        for assignment in task.assignments:
            if left > 0:  # as a worker, it stops once its time is up
                outcomes.append(
                    self._outcome(assignment.needed[:, : 1 + int(left / self._seconds)])
                )
                left -= outcomes[-1].busy_seconds
        self.lengths.append(sum(outcome.busy_seconds for outcome in outcomes))
        self.estimates.append(sum(outcome.attempted.sum() for outcome in outcomes))
        end = max(self.now, heapq.heappop(self._free)) + self.lengths[-1]
        heapq.heappush(self._free, end)
        heapq.heappush(self._running, (end, task.number, TaskResult(tuple(outcomes), {})))

    def next_finished(self):
        self.now, number, report = heapq.heappop(self._running)
        return number, report

    def _outcome(self, needed):
        zeros = np.zeros(needed.shape)
        values = {"true_deg": zeros[0], "estimate_deg": zeros, "seconds": zeros}
        return Outcome(needed, values, ({},) * len(needed), self._seconds * needed.sum(axis=1))
