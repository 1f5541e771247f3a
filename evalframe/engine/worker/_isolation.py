"""Holds an estimator to ``timeout_s``, and keeps its crash from taking anything else with it.

In this very process an alarm can interrupt Python code. A child process can be killed whatever it
does. It lives until then, so what an estimator loads or compiles is kept. During a call it sends a
number whenever the clock is to stand still for that long, or 0 when it is to run again.
"""

import math
import multiprocessing
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any

from threadpoolctl import threadpool_limits

from evalframe._base import detach
from evalframe._jit import compiled_only, on_compile
from evalframe.engine.plugins._target import ConfiguredEstimator, import_lock
from evalframe.engine.worker._task import Batch, Estimates, estimate

# A call that lasts this long is reported, so that a hang is no silence.
NOTICE_SECONDS = 60.0
# For how long the clock may stand still while a call is inside one of these modules.
SETUP_SECONDS = 600.0
_PAUSES = {
    "bdb": math.inf,
    "pdb": math.inf,
    "importlib._bootstrap": SETUP_SECONDS,
    "numba.core": SETUP_SECONDS,
}

Say = Callable[[str], object]
COMPILING = "Compiling the estimators for this machine; later runs start sooner."
# Forking takes milliseconds, but macOS's own libraries do not survive it.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_LONGEST_WATCH_SECONDS, _LOOKS_PER_LIMIT = 1.0, 6
# A pause has to be renewed, since a call may go from compiling straight into a hang that stops all
# threads. Loading a large library stops them too, but for less than this.
PAUSE_SECONDS = 3.0


class Stopped(BaseException):
    """A call that did not end by itself. No ``except Exception`` of an estimator catches it."""


@dataclass(frozen=True)
class TimeLimit:
    seconds: float | None
    estimator: str
    say: Say

    def give_notice(self) -> None:
        self.say(
            f"{self.estimator} has spent {NOTICE_SECONDS:g} s on one call; a trial fails after "
            f"timeout_s={self.seconds:g}."
        )

    def exceeded(self) -> Stopped:
        return Stopped(f"timed out: it took longer than timeout_s={self.seconds:g}")


def allowed_pause(frame: FrameType | None) -> float:
    """Seconds to excuse a call that is importing, compiling or in a debugger; otherwise 0."""
    pauses = [0.0]
    while frame is not None:
        module = f"{frame.f_globals.get('__name__')}."
        if module.startswith(f"{__package__}."):
            break  # what lies beyond started the run
        pauses += [pause for name, pause in _PAUSES.items() if module.startswith(f"{name}.")]
        frame = frame.f_back
    return max(pauses)


@contextmanager
def alarm(limit: TimeLimit) -> Iterator[None]:
    """Raises `Stopped` in the block, at the first notice past the limit.

    It interrupts Python code and waits, but not compiled code, and works in the main thread only.
    """
    usable = hasattr(signal, "SIGALRM") and threading.current_thread() is threading.main_thread()
    if limit.seconds is None or not usable or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
        yield
        return
    left = limit.seconds

    def ring(_: int, frame: FrameType | None) -> None:
        nonlocal left
        if not allowed_pause(frame):
            if (left := left - NOTICE_SECONDS) <= 0:
                raise limit.exceeded()
            limit.give_notice()

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, NOTICE_SECONDS, NOTICE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)


class Child:
    """A child process, which starts with the first call and again after one that was stopped."""

    def __init__(self) -> None:
        self._process: Any = None
        self._held: dict[str, ConfiguredEstimator] = {}
        self.warmed_up: set[Hashable] = set()  # for the caller's record of what it has loaded

    def estimate(self, estimator: ConfiguredEstimator, batch: Batch, limit: TimeLimit) -> Estimates:
        if self._process is None or not self._process.is_alive():
            self._start()
        try:
            held = self._held.get(estimator.name) is estimator  # it may carry a network's weights
            self._held[estimator.name] = estimator
            self._pipe.send((estimator.name, None if held else estimator, batch, limit.seconds))
            return self._answer(limit)
        except (EOFError, ConnectionError):
            self._process.join(1)
            code = self._process.exitcode or 0
            self.close()
            cause = f"exit status {code}" if code >= 0 else signal.Signals(-code).name
            raise Stopped(f"killed its process ({cause})") from None
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process, self._held, self.warmed_up = None, {}, set()

    def _start(self) -> None:
        self.close()
        context: Any = multiprocessing.get_context(START_METHOD)
        multiprocessing.current_process().daemon = False  # or a Dask worker may have no child
        # The lock keeps other threads from being halfway through an import, or from forking too.
        with (
            import_lock,
            main_script_hidden(),
            warnings.catch_warnings(action="ignore", category=DeprecationWarning),
        ):
            self._pipe, theirs = context.Pipe()
            has_terminal = multiprocessing.parent_process() is None
            process = context.Process(target=_serve, args=(theirs, has_terminal), daemon=True)
            process.start()
            theirs.close()
        self._process = process

    def _answer(self, limit: TimeLimit) -> Estimates:
        left, pause = limit.seconds or math.inf, SETUP_SECONDS  # until the estimator is loaded
        while left > 0:
            began = time.monotonic()
            arrived = self._pipe.poll(pause or min(left, NOTICE_SECONDS))
            if not pause:
                left -= time.monotonic() - began
            if not arrived:
                if limit.seconds and left > 0 and not pause:
                    limit.give_notice()
                pause = 0.0
            elif isinstance(message := self._pipe.recv(), Estimates):
                return message
            elif isinstance(message, str):
                limit.say(message)
            else:
                pause = message
        if self._pipe.poll() and isinstance(message := self._pipe.recv(), Estimates):
            return message  # it was this process that came late
        raise limit.exceeded()


@contextmanager
def main_script_hidden() -> Iterator[None]:
    """A spawned process would run the user's script again, unless that is named ``__main__``."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


def _serve(pipe: Connection, has_terminal: bool) -> None:
    detach()
    if has_terminal:  # for a debugger
        with suppress(OSError):
            sys.stdin = open(0, closefd=False)  # noqa: SIM115
    clock, estimators = _Clock(pipe), {}
    with suppress(EOFError, ConnectionError), compiled_only(), on_compile(clock.note_compiling):
        while True:
            name, estimator, batch, seconds = pipe.recv()
            if estimator is not None:
                estimators[name] = estimator
                # A failure to load is reported by the call. Threads would reorder sums.
                with suppress(Exception, SystemExit), estimator.target.loaded():
                    threadpool_limits(1)
            with clock.running(seconds or math.inf):
                result = estimate(estimators[name], batch)
            sys.stdout.flush()
            pipe.send(result)


class _Clock:
    """Watches a call from a thread, and tells the parent when its time does not count."""

    def __init__(self, pipe: Connection) -> None:
        self._pipe, self._caller = pipe, threading.get_ident()
        self._lock, self._calling = threading.Lock(), threading.Event()
        self._began, self._paused, self._compiling = 0.0, False, False
        threading.Thread(target=self._watch, daemon=True).start()

    @contextmanager
    def running(self, limit: float) -> Iterator[None]:
        self._interval = min(limit / _LOOKS_PER_LIMIT, _LONGEST_WATCH_SECONDS)
        self._began, self._paused = time.monotonic(), False
        self._pipe.send(0.0)
        self._calling.set()
        yield
        with self._lock:
            self._calling.clear()

    def note_compiling(self, compiling: bool) -> None:
        with self._lock:
            self._compiling = compiling
            self._pipe.send(COMPILING)

    def _watch(self) -> None:
        while self._calling.wait():
            time.sleep(self._interval)
            with self._lock:
                frame = sys._current_frames().get(self._caller)
                allowed = SETUP_SECONDS if self._compiling else allowed_pause(frame)
                paused = time.monotonic() - self._began < allowed
                if self._calling.is_set() and (paused or self._paused):
                    self._paused = paused
                    self._pipe.send(PAUSE_SECONDS if paused else 0.0)
