"""Progress and messages: a bar in a terminal or a notebook, and a line now and then in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from importlib import import_module
from typing import Any, Protocol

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
REDRAW_SECONDS = 0.9
FIRST_LOG_LINE_SECONDS = 10
LOG_LINE_SECONDS = 30


class Display(Protocol):
    def advance(self, work: int) -> None:
        """Also called with 0 while nothing finishes, so that a clock can move."""

    def say(self, message: str) -> None: ...


class _Log:
    _first_pause: float = FIRST_LOG_LINE_SECONDS
    _pause: float = LOG_LINE_SECONDS

    def __init__(self, progress: Progress, total: int) -> None:
        self._progress = progress
        self._bar = progress.add_task("", total=total)
        self._next_draw = time.monotonic() + self._first_pause

    def advance(self, work: int) -> None:
        if work:
            self._progress.advance(self._bar, work)
        if time.monotonic() > self._next_draw:
            self._next_draw = time.monotonic() + self._pause
            self.draw()

    def say(self, message: str) -> None:
        self._progress.console.print(
            message, markup=False, highlight=False, emoji=False, soft_wrap=True
        )

    def draw(self) -> None:
        if self._progress.tasks[0].completed:
            self.say(self._status())

    def _status(self) -> str:
        task = self._progress.tasks[0]
        left = f", {timedelta(seconds=task.time_remaining)} left" if task.time_remaining else ""
        return f"{task.percentage:.0f}% done{left}"


class _Terminal(_Log):
    _first_pause = _pause = REDRAW_SECONDS

    def draw(self) -> None:
        self._progress.refresh()


class _Notebook(_Log):
    """One output that is updated in place. It needs no widgets, and is right in a saved file."""

    _first_pause, _pause = 0, REDRAW_SECONDS
    _handle: Any = None

    def draw(self) -> None:
        status, percent = self._status(), self._progress.tasks[0].percentage
        bar = f'<progress max="100" value="{percent:.1f}"></progress> {status}'
        bundle = {"text/plain": status, "text/html": bar}
        if self._handle is None:
            show = import_module("IPython.display").display
            self._handle = show(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)


@contextmanager
def progress_display(total_work: int) -> Iterator[Display]:
    """Messages go to standard error."""
    notebook = _in_notebook()  # whose kernel claims to be a terminal, for the sake of colours
    console = Console(stderr=True, force_jupyter=False, force_terminal=False if notebook else None)
    progress = Progress(
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        "elapsed,",
        TimeRemainingColumn(),
        "left",
        console=console,
        transient=True,
        auto_refresh=False,  # a thread that draws would write over a debugger's prompt
        speed_estimate_period=SPEED_WINDOW_SECONDS,
        disable=not (console.is_terminal and total_work),
    )
    kind = _Notebook if notebook else _Terminal if console.is_terminal else _Log
    with progress:
        yield (display := kind(progress, total_work))
        if notebook and total_work:
            display.draw()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
