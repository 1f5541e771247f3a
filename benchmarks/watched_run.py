"""`evalframe run` in a process of its own, with a record of where its time and memory went."""

import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Watched:
    wall_seconds: float  # the whole process, with start-up and report
    computing_seconds: float  # from the first task's submission to the last store's closing
    busy_seconds: float  # of all workers, in simulation and estimators
    driver_seconds: float  # processor time of the scheduler and the writer while computing
    worker_seconds: float  # processor time of the workers meanwhile
    tasks: int
    driver_bytes: int
    all_bytes: int  # the peaks of the driver and its workers, added up


def watch(*arguments: str, environment: dict[str, str] | None = None) -> Watched:
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "record.json")
        output = [] if any(a.startswith("output=") for a in arguments) else [f"output={folder}/out"]
        # Without -P, Dask would take our module sparse for the library of that name.
        command = [sys.executable, "-P", __file__, str(record), "run", *arguments, *output]
        started = time.perf_counter()
        result = subprocess.run(command, capture_output=True, text=True, env=environment)
        wall = time.perf_counter() - started
        if result.returncode:
            raise RuntimeError(result.stderr)
        return Watched(wall_seconds=wall, **json.loads(record.read_text()))


def _peak_bytes(process: psutil.Process) -> int:
    """`getrusage` would count the peak of the process that started this one."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def _workers_seconds() -> float:
    return sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children(recursive=True))


def _run_and_record(file: str, *arguments: str) -> int:
    from evalframe.cli._main import main
    from evalframe.engine.scheduling._scheduler import Scheduler

    record: dict[str, float] = {}
    run = Scheduler.run

    def recorded_run(scheduler: Scheduler, *arguments: object) -> None:
        workers, wall, processor = _workers_seconds(), time.perf_counter(), time.process_time()
        run(scheduler, *arguments)
        record["computing_seconds"] = time.perf_counter() - wall
        record["driver_seconds"] = time.process_time() - processor
        record["worker_seconds"] = _workers_seconds() - workers
        record["busy_seconds"] = scheduler.pace.busy_seconds
        record["tasks"] = scheduler.tasks
        record["all_bytes"] = sum(map(_peak_bytes, psutil.Process().children()))

    Scheduler.run = recorded_run
    sys.argv[1:] = arguments
    status = main()
    record["driver_bytes"] = _peak_bytes(psutil.Process())
    record["all_bytes"] += record["driver_bytes"]
    Path(file).write_text(json.dumps(record))
    return status


if __name__ == "__main__":
    sys.exit(_run_and_record(*sys.argv[1:]))
