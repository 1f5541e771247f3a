"""Tasks on a Dask cluster: local, remote or made of batch jobs."""

import logging
import pickle
import queue
import ssl
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

from distributed import Client, KilledWorker
from tornado.iostream import SSLIOStream

from evalframe.engine._display import Display
from evalframe.engine.clusters._local import local_cluster
from evalframe.engine.clusters._settings import JobQueue, Local, Remote
from evalframe.engine.clusters._signals import signals_held
from evalframe.engine.scheduling._scheduler import WorkerKilled
from evalframe.engine.worker._evaluate import evaluate
from evalframe.engine.worker._installation import installation
from evalframe.engine.worker._task import Task, TaskResult

CONNECT_SECONDS = 5
WAKE_SECONDS = 1.0
# The workers are counted after every waking while their number changes, and then ever less often.
LONGEST_POLL_SECONDS = 8.0
_LOST = "lost the Dask scheduler; finished blocks are kept, and the same command resumes"

Supervise = Callable[[int], None]  # called now and then with the number of workers


class DaskPool:
    in_process = False

    def __init__(self, client: Any, supervise: Supervise, display: Display) -> None:
        self._client, self._supervise, self._say_once = client, supervise, cache(display.say)
        self._call = _portable_call()
        self._name = f"evalframe-{uuid.uuid4().hex}"
        self._futures: dict[int, Any] = {}
        # The numbers of finished tasks, and what workers have to say.
        self._news: queue.SimpleQueue[int | str] = queue.SimpleQueue()
        client.subscribe_topic(self._name, lambda event: self._news.put(str(event[1]["text"])))
        self._threads, self._next_poll, self._pause = 0, 0.0, WAKE_SECONDS
        self._poll()

    def workers(self) -> int:
        return self._threads

    def check_workers(self) -> None:
        with self._scheduler_required():
            answers = self._client.run(self._call, installation(), self._name, None)
        for answer in answers.values():
            _refuse_other_installation(answer)

    def submit(self, task: Task) -> None:
        arguments = installation(), self._name, pickle.dumps(task)
        with self._scheduler_required(), warnings.catch_warnings():
            # A task holds its recorded trials, as workers need not see the files.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(self._call, *arguments, key=f"{self._name}-{task.number}")
        self._futures[task.number] = future
        self._watch(task.number)

    def next_finished(self) -> tuple[int, TaskResult | WorkerKilled] | None:
        self._poll()
        try:
            news = self._news.get(timeout=WAKE_SECONDS)
        except queue.Empty:
            return None
        if isinstance(news, str):
            self._say_once(news)
            return None
        try:
            answer = self._futures[news].result(timeout=CONNECT_SECONDS)
        except KilledWorker:
            answer = WorkerKilled()
        except TimeoutError:  # its worker went, with the result; Dask computes it again
            self._watch(news)
            return None
        except CancelledError as error:
            raise ConnectionError(f"{_LOST} ({error})") from error
        _refuse_other_installation(answer)
        self._futures.pop(news).release()
        return news, answer

    def _watch(self, number: int) -> None:
        self._futures[number].add_done_callback(lambda _: self._news.put(number))

    def _poll(self) -> None:
        if time.monotonic() >= self._next_poll:
            with self._scheduler_required():
                threads = self._client.nthreads(callback_timeout=60 * CONNECT_SECONDS)
            before, self._threads = self._threads, sum(threads.values())
            steady = self._threads == before > 0
            self._pause = min(2 * self._pause, LONGEST_POLL_SECONDS) if steady else WAKE_SECONDS
            self._next_poll = time.monotonic() + self._pause
        self._supervise(self._threads)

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
        stack.enter_context(_tls_errors_cleared())
        # Dask's threads and workers inherit the held signals: Ctrl-C is the driver's to handle.
        with signals_held():
            cluster, supervise = _start(settings, display, stack)
            client = stack.enter_context(_connect(cluster))
        pool = DaskPool(client, supervise, display)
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

        return stack.enter_context(job_queue_cluster(settings, display))
    if isinstance(settings, Remote):
        return settings.address, _announce_waiting(settings.address, display)
    return stack.enter_context(local_cluster(settings)), lambda _: None


@contextmanager
def _connect(cluster: Any) -> Iterator[Any]:
    """Not as the default client, which would take over a user's own Dask work."""
    try:
        client: Any = Client(  # type: ignore[no-untyped-call]
            cluster,
            timeout=CONNECT_SECONDS,
            set_as_default=False,
            # Through a scheduler in this very process, results would be sent twice.
            direct_to_workers=not isinstance(cluster, str),
        )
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

    def announce(workers: int) -> None:
        nonlocal had_workers
        if had_workers and not workers:
            display.say(f"Waiting for workers: start them with `dask worker {address}`.")
        had_workers = bool(workers)

    return announce


def _portable_call() -> Callable[[str, str, bytes | None], Any]:
    """A nested function travels by value, so it also runs where evalframe is another or absent."""
    installation_module, evaluate_module = installation.__module__, evaluate.__module__

    def call(expected: str, topic: str, task: bytes | None, dask_worker: Any = None) -> Any:
        from importlib import import_module

        worker = dask_worker or import_module("distributed").get_worker()
        found = "no evalframe"
        try:
            found = f"evalframe {import_module('evalframe').__version__}"
            found = import_module(installation_module).installation()
        except (ImportError, AttributeError):
            pass
        if found != expected:
            return f"worker {worker.name} at {worker.address} has {found}"
        if task is None:
            return None
        work = import_module(evaluate_module).evaluate
        return work(pickle.loads(task), lambda text: worker.log_event(topic, {"text": text}))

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
def _tls_errors_cleared() -> Iterator[None]:
    """Keeps the loss of one worker from breaking the scheduler's other connections.

    Python 3.14 leaves a broken pipe in the thread's queue of OpenSSL errors, and raises it again
    on the next connection that has to wait. Refusing a list of ciphers empties that queue.
    """
    close, context = SSLIOStream.close_fd, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)

    def close_and_clear(self: Any) -> None:
        with suppress(ssl.SSLError):
            context.set_ciphers("none of them")
        close(self)

    SSLIOStream.close_fd = close_and_clear  # type: ignore[method-assign]
    try:
        yield
    finally:
        SSLIOStream.close_fd = close  # type: ignore[method-assign]
