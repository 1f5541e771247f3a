"""What counts against ``timeout_s``, and how to hold a call in this very process to it."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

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
