"""Where tasks run: this process, copies of it, or the workers of a Dask cluster."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache

from evalframe._base import may_fork, usable_processors
from evalframe.engine._display import Display
from evalframe.engine.clusters._forked import ForkedPool
from evalframe.engine.clusters._settings import ClusterSettings, Local, Serial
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
def open_pool(
    settings: ClusterSettings, display: Display, *, is_light: bool = False
) -> Iterator[Pool]:
    """A light run is small and has no code of a user's. By default it starts no cluster."""
    if is_light and settings == Local(workers=None) and may_fork():
        with closing(ForkedPool(usable_processors(), display)) as forked:
            yield forked
        return
    if isinstance(settings, Serial):
        try:
            yield SerialPool(display)
        finally:
            release()
        return
    from evalframe.engine.clusters._dask import dask_pool

    with dask_pool(settings, display) as pool:
        yield pool
