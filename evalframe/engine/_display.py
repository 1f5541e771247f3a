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


class _Bar:
    def __init__(self, progress: Progress, total: int, notebook: bool) -> None:
        self._progress, self._notebook = progress, notebook
        self._bar = progress.add_task("", total=total)
        self._output: Any = None
        is_log = not (notebook or progress.console.is_terminal)
        self._pause = LOG_LINE_SECONDS if is_log else REDRAW_SECONDS
        first_pause = FIRST_LOG_LINE_SECONDS if is_log else 0 if notebook else REDRAW_SECONDS
        self._next_draw = time.monotonic() + first_pause

    def advance(self, work: int) -> None:
        if work:
            self._progress.advance(self._bar, work)
        if time.monotonic() > self._next_draw:
            self._next_draw = time.monotonic() + self._pause
            self.draw()

    def say(self, message: str) -> None:
        self._progress.console.out(message, highlight=False)

    def draw(self) -> None:
        task = self._progress.tasks[0]
        left = f", {timedelta(seconds=task.time_remaining)} left" if task.time_remaining else ""
        status = f"{task.percentage:.0f}% done{left}"
        if self._notebook:  # one output, updated in place, needs no widgets and can be saved
            bar = f'<progress max="100" value="{task.percentage:.1f}"></progress> {status}'
            bundle = {"text/plain": status, "text/html": bar}
            if self._output is None:
                show = import_module("IPython.display").display
                self._output = show(bundle, raw=True, display_id=True)
            else:
                self._output.update(bundle, raw=True)
        elif self._progress.console.is_terminal:
            self._progress.refresh()
        elif task.completed:
            self.say(status)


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
    with progress:
        yield (display := _Bar(progress, total_work, notebook))
        if notebook and total_work:
            display.draw()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
