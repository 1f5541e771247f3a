"""Workers that are copies of this process, for runs that end before a Dask cluster would start.

A copy is ready in milliseconds, with every module imported. Only evalframe's own code runs in it,
since a user's libraries may hold threads or a GPU that do not survive a fork.
"""

import multiprocessing
import warnings
from collections import deque
from contextlib import suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from typing import Any, cast

from evalframe._base import detach
from evalframe.engine._display import Display
from evalframe.engine.clusters._signals import signals_held
from evalframe.engine.scheduling._scheduler import WorkerKilled
from evalframe.engine.worker._evaluate import evaluate
from evalframe.engine.worker._task import Task, TaskResult

WAKE_SECONDS = 1.0


class ForkedPool:
    """A worker is forked when a task finds none idle, and has one task at a time."""

    in_process = False

    def __init__(self, workers: int, display: Display) -> None:
        self._most, self._say_once = workers, cache(display.say)
        self._processes: dict[Connection, Any] = {}
        self._running: dict[Connection, int] = {}  # the number of each busy worker's task
        self._waiting: deque[Task] = deque()

    def workers(self) -> int:
        return self._most

    def submit(self, task: Task) -> None:
        self._waiting.append(task)
        self._hand_out()

    def next_finished(self) -> tuple[int, TaskResult | WorkerKilled] | None:
        for pipe in cast(list[Connection], wait(list(self._running), WAKE_SECONDS)):
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                self._end(pipe)
                message = WorkerKilled()
            if isinstance(message, str):
                self._say_once(message)
            elif isinstance(message, TaskResult | WorkerKilled):
                number = self._running.pop(pipe)
                self._hand_out()
                return number, message
            else:
                raise message
        return None

    def close(self) -> None:
        for pipe in list(self._processes):
            self._end(pipe)

    def _hand_out(self) -> None:
        while self._waiting and len(self._running) < self._most:
            idle = self._processes.keys() - self._running.keys()
            pipe, task = idle.pop() if idle else self._fork(), self._waiting.popleft()
            self._running[pipe] = task.number
            with suppress(ConnectionError):  # a worker that has died is noticed when it is read
                pipe.send(task)

    def _fork(self) -> Connection:
        context = multiprocessing.get_context("fork")
        pipe, theirs = context.Pipe()
        with signals_held(), theirs, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # of harmless threads
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            self._processes[pipe] = process
        return pipe

    def _end(self, pipe: Connection) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()


def _serve(pipe: Connection) -> None:
    detach()
    with suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            try:
                pipe.send(evaluate(task, pipe.send))
            except Exception as error:  # of drawing the trials; an estimator's is a result
                pipe.send(error)
