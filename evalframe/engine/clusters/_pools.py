"""Where tasks run: this process, or the workers of a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from evalframe.engine._display import Display
from evalframe.engine._evaluate import Outcome, Task, evaluate
from evalframe.engine._scheduler import Pool
from evalframe.engine.clusters._settings import ClusterSettings, Serial


class SerialPool:
    def __init__(self) -> None:
        self._waiting: list[tuple[int, Task]] = []

    def capacity(self) -> int:
        return 1

    def submit(self, ticket: int, task: Task) -> None:
        self._waiting.append((ticket, task))

    def next_finished(self) -> tuple[int, Outcome]:
        ticket, task = self._waiting.pop()
        return ticket, evaluate(task)


@contextmanager
def open_pool(settings: ClusterSettings, display: Display) -> Iterator[Pool]:
    if isinstance(settings, Serial):
        yield SerialPool()
        return
    from evalframe.engine.clusters._dask import dask_pool

    with dask_pool(settings, display) as pool:
        yield pool
