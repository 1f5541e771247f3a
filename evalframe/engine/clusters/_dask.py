"""Tasks on a Dask cluster: local, remote or made of batch jobs."""

import logging
import pickle
import queue
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from typing import Any

import dask
from distributed import Client, KilledWorker, LocalCluster

from evalframe.engine._display import Display
from evalframe.engine._evaluate import Outcome, Task
from evalframe.engine._scheduler import WorkerKilled
from evalframe.engine.clusters._installation import installation
from evalframe.engine.clusters._settings import JobQueue, Local, Remote, usable_processors
from evalframe.engine.clusters._signals import signals_held

CONNECT_SECONDS = 5
POLL_SECONDS = 1.0
# One running and two waiting, so that a worker does not idle while the driver compacts a store.
TASKS_PER_THREAD = 3
# Dask's default binds its HTTP server to every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_LOCAL_CONFIG = {
    "distributed.scheduler.allowed-failures": 1,  # here nothing ends at a walltime
    "distributed.worker.profile.enabled": False,
    # By default these wake every process many times a second, which takes time from the trials.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "500ms",
    # Dask has freed memory returned at once, which makes every large array fault its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
_LOST = "lost the Dask scheduler; finished blocks are kept, and the same command resumes"

Supervise = Callable[[set[str]], None]


class DaskPool:
    def __init__(self, client: Any, supervise: Supervise) -> None:
        self._client = client
        self._supervise = supervise
        self._call = _portable_call()
        self._prefix = f"evalframe-{uuid.uuid4().hex}"
        self._futures: dict[int, Any] = {}
        self._finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._threads: dict[str, int] = {}
        self._polled = float("-inf")
        self._poll()

    def capacity(self) -> int:
        return TASKS_PER_THREAD * max(1, sum(self._threads.values()))

    def check_workers(self) -> None:
        with self._scheduler_required():
            answers = self._client.run(self._call, installation(), None)
        for answer in answers.values():
            _refuse_other_installation(answer)

    def submit(self, ticket: int, task: Task) -> None:
        arguments = installation(), pickle.dumps(task)
        with self._scheduler_required():
            future = self._client.submit(self._call, *arguments, key=f"{self._prefix}-{ticket}")
        self._futures[ticket] = future
        self._watch(ticket)

    def next_finished(self) -> tuple[int, Outcome | WorkerKilled] | None:
        self._poll()
        try:
            ticket = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        future = self._futures[ticket]
        try:
            answer = future.result(timeout=CONNECT_SECONDS)
        except KilledWorker:
            answer = WorkerKilled()
        except TimeoutError:  # its worker went, with the result; Dask computes it again
            self._watch(ticket)
            return None
        except CancelledError as error:
            raise ConnectionError(f"{_LOST} ({error})") from error
        _refuse_other_installation(answer)
        self._futures.pop(ticket).release()
        return ticket, answer

    def _watch(self, ticket: int) -> None:
        self._futures[ticket].add_done_callback(lambda _: self._finished.put(ticket))

    def _poll(self) -> None:
        if time.monotonic() - self._polled >= POLL_SECONDS:
            with self._scheduler_required():
                self._threads = self._client.sync(
                    self._client.scheduler.ncores, callback_timeout=60 * CONNECT_SECONDS
                )
            self._supervise(set(self._threads))
            self._polled = time.monotonic()

    @contextmanager
    def _scheduler_required(self) -> Iterator[None]:
        if self._client.status != "running":
            raise ConnectionError(_LOST)
        try:
            yield
        except (OSError, CancelledError) as error:
            raise ConnectionError(f"{_LOST} ({error})") from error


@contextmanager
def dask_pool(settings: Local | Remote | JobQueue, display: Display) -> Iterator[DaskPool]:
    stack = ExitStack()
    try:
        stack.enter_context(_quiet_logs())
        # Dask's threads and workers inherit the held signals: Ctrl-C is the driver's to handle.
        with signals_held():
            cluster, supervise = _start(settings, display, stack)
            client = stack.enter_context(_connect(cluster))
        pool = DaskPool(client, supervise)
        if isinstance(settings, Remote):
            pool.check_workers()
        yield pool
    finally:
        with signals_held():  # a second Ctrl-C must not leave jobs in the queue
            stack.close()


def _start(
    settings: Local | Remote | JobQueue, display: Display, stack: ExitStack
) -> tuple[Any, Supervise]:
    if isinstance(settings, JobQueue):
        from evalframe.engine.clusters._jobqueue import job_queue_cluster

        return stack.enter_context(job_queue_cluster(settings, display, NO_DASHBOARD))
    if isinstance(settings, Remote):
        return settings.address, _announce_waiting(settings.address, display)
    stack.enter_context(_main_script_hidden())
    stack.enter_context(dask.config.set(_LOCAL_CONFIG))
    cluster = LocalCluster(  # type: ignore[no-untyped-call]
        n_workers=settings.workers or usable_processors(),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=NO_DASHBOARD,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(cluster), lambda _: None


@contextmanager
def _connect(cluster: Any) -> Iterator[Any]:
    """Not as the default client, which would take over a user's own Dask work."""
    try:
        client: Any = Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, TypeError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {cluster} ({error}); start one with `dask scheduler`, "
            "or correct cluster.address"
        ) from error
    try:
        yield client
    finally:
        client.close(timeout=CONNECT_SECONDS)


def _announce_waiting(address: str, display: Display) -> Supervise:
    had_workers = True

    def announce(workers: set[str]) -> None:
        nonlocal had_workers
        if had_workers and not workers:
            display.say(f"Waiting for workers: start them with `dask worker {address}`.")
        had_workers = bool(workers)

    return announce


def _portable_call() -> Callable[[str, bytes | None], Any]:
    """A nested function travels by value, so it also runs where evalframe is another or absent."""

    def call(expected: str, task: bytes | None, dask_worker: Any = None) -> Any:
        from importlib import import_module

        found = "no evalframe"
        try:
            found = f"evalframe {import_module('evalframe').__version__}"
            found = import_module("evalframe.engine.clusters._installation").installation()
        except (ImportError, AttributeError):
            pass
        if found != expected:
            worker = dask_worker or import_module("distributed").get_worker()
            return f"worker {worker.name} at {worker.address} has {found}"
        if task is None:
            return None
        return import_module("evalframe.engine._evaluate").evaluate(pickle.loads(task))

    return call


def _refuse_other_installation(answer: object) -> None:
    if isinstance(answer, str):
        raise ValueError(
            f"{answer}, but this is {installation()}, and their numbers could differ; "
            "install the same evalframe there and restart the worker"
        )


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """What matters reaches the user as a message; the rest is dozens of lines a run."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, unless that is named ``__main__``."""
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
