"""Where tasks run: this process, or the workers of a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from evalframe.engine._display import Display
from evalframe.engine.clusters._settings import ClusterSettings, Serial
from evalframe.engine.scheduling._scheduler import Pool
from evalframe.engine.worker._evaluate import evaluate, release
from evalframe.engine.worker._task import Task, TaskResult


class SerialPool:
    in_process = True

    def __init__(self, display: Display) -> None:
        self._say_once = cache(display.say)
        self._waiting: list[Task] = []

    def workers(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        self._waiting.append(task)

    def next_finished(self) -> tuple[int, TaskResult]:
        task = self._waiting.pop()
        return task.number, evaluate(task, self._say_once)


@contextmanager
def open_pool(settings: ClusterSettings, display: Display) -> Iterator[Pool]:
    if isinstance(settings, Serial):
        try:
            yield SerialPool(display)
        finally:
            release()
        return
    from evalframe.engine.clusters._dask import dask_pool

    with dask_pool(settings, display) as pool:
        yield pool
