"""How much of a run is done, missing and failed."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from evalframe.store._format import SWEEP_MANIFEST, read_manifest
from evalframe.store._reading import StoredRun, find_store
from evalframe.store._retry import read_steadily

FAILURES_SHOWN = 10


@dataclass(frozen=True)
class Counts:
    done: int
    missing: int
    failed: int


@dataclass(frozen=True)
class RunProgress(Counts):
    by_estimator: dict[str, Counts]
    failures: list[dict[str, Any]]
    commands: list[str]


def run_progress(run: Path) -> RunProgress:
    return read_steadily(run.absolute(), _count)


def describe_progress(path: Path, in_use: Callable[[Path], bool]) -> str:
    """A row for each job of a sweep, or each estimator of a run; then why trials failed."""
    rows: Mapping[str, Counts | None]
    running = in_use(path)
    if (path / SWEEP_MANIFEST).exists():
        manifest = read_manifest(path)
        names = [job["folder"] for job in manifest["jobs"]]
        running = running or any(in_use(path / name) for name in names)
        jobs = {
            name: run_progress(path / name) if find_store(path / name) else None for name in names
        }
        heading, rows, commands = "job", jobs, manifest["commands"]
        failures = [(name, record) for name, run in jobs.items() if run for record in run.failures]
    else:
        run = run_progress(path)
        heading, rows, commands = "estimator", run.by_estimator, run.commands
        failures = [("", record) for record in run.failures]
    started = [counts for counts in rows.values() if counts is not None]
    total = Counts(*(sum(getattr(c, field.name) for c in started) for field in fields(Counts)))
    unfinished = total.missing or len(started) < len(rows)
    ended = "stopped" if unfinished else "finished with failures" if total.failed else "finished"
    share = total.done / max(1, total.done + total.missing + total.failed)
    lines = [f"{path}: {'running' if running else ended}, {math.floor(100 * share)}% done", ""]
    lines += _table(heading, [*rows.items(), ("total", total)])
    lines += _failure_lines(failures)
    if not running and (unfinished or total.failed):
        lines += ["", "To resume:", *(f"  {command}" for command in commands)]
    return "\n".join(lines)


def _table(heading: str, rows: list[tuple[str, Counts | None]]) -> list[str]:
    width = max(len(name) for name in [heading, *(name for name, _ in rows)])
    lines = [f"{heading:<{width}}{'done':>14}{'missing':>14}{'failed':>14}"]
    for name, counts in rows:
        numbers = f"{'not started':>14}"
        if counts is not None:
            numbers = f"{counts.done:>14,}{counts.missing:>14,}{counts.failed:>14,}"
        lines.append(f"{name:<{width}}{numbers}")
    return lines


def _failure_lines(failures: Iterable[tuple[str, Mapping[str, Any]]]) -> list[str]:
    first: dict[tuple[str, str], str] = {}
    for job, record in failures:
        cell = " ".join(f"{name}={label}" for name, label in record["cell"].items())
        where = f"{job} {cell} trial={record['trial']}".strip()
        first.setdefault((record["estimator"], record["message"]), where)
    lines = [f"  {name}, first at {where}: {message}" for (name, message), where in first.items()]
    hidden = len(lines) - FAILURES_SHOWN
    more = [f"  and {hidden} more, in the attribute `failures`"] * (hidden > 0)
    return ["", "Failures:", *lines[:FAILURES_SHOWN], *more] if lines else []


def _count(stored: StoredRun) -> RunProgress:
    done, failed = stored.tally()
    missing = stored.arrays["trials_requested"][...] - done - failed
    by_estimator = {
        name: Counts(*(int(counts[..., index].sum()) for counts in (done, missing, failed)))
        for index, name in enumerate(stored.labels["estimator"])
    }
    return RunProgress(
        done=int(done.sum()),
        missing=int(missing.sum()),
        failed=int(failed.sum()),
        by_estimator=by_estimator,
        failures=stored.json("failures"),
        commands=stored.json("commands"),
    )
