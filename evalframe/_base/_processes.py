"""How many processors there are, and copies of this process to use them with."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

# These hold nothing that a copy needs: a folder's lock, and what a closed Dask cluster leaves idle.
_HARMLESS_THREADS = ("evalframe-lock", "Dask-Offload", "Dask-Callback-Thread")
_PR_SET_PDEATHSIG = 1
_calls: list[Callable[[], Any]] = []  # in a copy, what `in_parallel` was given


def usable_processors(root: Path = Path("/")) -> int:
    """The processors that this process may use: its affinity, allocation or container's quota."""
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [present or 1, *_cpu_quotas(root)]
    granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE") or ""
    return min([*limits, int(granted)] if granted.isdigit() else limits)


def _cpu_quotas(root: Path) -> Iterator[int]:
    """Of this process's control groups and all above them, which Dask's own count overlooks."""
    listing = root / "proc/self/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else []:
        _, controllers, group = line.split(":", 2)
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents)):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def may_fork() -> bool:
    """Whether a copy of this process is safe to work in.

    A lock that another thread holds, as in a notebook, would stay locked in the copy for ever.
    macOS's own libraries do not survive a fork at all.
    """
    others = set(threading.enumerate()) - {threading.current_thread()}
    is_alone = all(thread.name.startswith(_HARMLESS_THREADS) for thread in others)
    return sys.platform == "linux" and is_alone and not multiprocessing.current_process().daemon


def detach() -> None:
    """Have this process end with its parent, and leave Ctrl-C to the parent."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    multiprocessing.current_process().daemon = False  # an estimator may start processes


def in_parallel(calls: Sequence[Callable[[], T]]) -> list[T]:
    """The results of the calls, made in copies of this process where that is safe.

    Only the results are pickled. Whatever else a call changes may be lost with its copy.
    """
    workers = min(len(calls), usable_processors())
    if workers < 2 or not may_fork():
        return [call() for call in calls]
    with ProcessPoolExecutor(
        workers, multiprocessing.get_context("fork"), _adopt, (calls,)
    ) as pool:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # of harmless threads
            results = pool.map(_make_call, range(len(calls)))
        return list(results)


def _adopt(calls: Sequence[Callable[[], Any]]) -> None:
    detach()
    _calls[:] = calls


def _make_call(index: int) -> Any:
    return _calls[index]()
