"""Progress and messages, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Protocol

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

# Time left is judged over this long; jobs and cells differ in speed.
SPEED_WINDOW_SECONDS = 120
FIRST_LOG_LINE_SECONDS = 10
LOG_LINE_SECONDS = 30


class Display(Protocol):
    def advance(self, work: int) -> None: ...

    def say(self, message: str) -> None: ...


class _ProgressDisplay:
    def __init__(self, progress: Progress, total: int) -> None:
        self._progress = progress
        self._bar = progress.add_task("", total=total)
        self._next_line = time.monotonic() + FIRST_LOG_LINE_SECONDS

    def advance(self, work: int) -> None:
        self._progress.advance(self._bar, work)
        task = self._progress.tasks[0]
        if self._progress.disable and time.monotonic() > self._next_line and task.time_remaining:
            self._next_line = time.monotonic() + LOG_LINE_SECONDS
            self.say(f"{task.percentage:.0f}% done, {timedelta(seconds=task.time_remaining)} left")

    def say(self, message: str) -> None:
        self._progress.console.print(
            message, markup=False, highlight=False, emoji=False, soft_wrap=True
        )


@contextmanager
def progress_display(total_work: int) -> Iterator[Display]:
    """A bar in a terminal; in a log file or a notebook, a line now and then."""
    console = Console(stderr=True, force_jupyter=False)
    progress = Progress(
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        "elapsed,",
        TimeRemainingColumn(),
        "left",
        console=console,
        transient=True,
        refresh_per_second=2,
        speed_estimate_period=SPEED_WINDOW_SECONDS,
        disable=not console.is_terminal,
    )
    with progress:
        yield _ProgressDisplay(progress, total_work)
