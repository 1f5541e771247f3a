"""How much of a run or sweep is done, missing, failed and damaged, and how to resume it."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from evalframe._base import typed_settings
from evalframe.store._identity import abridged
from evalframe.store._layout import STORE, Status, find_store, is_sweep
from evalframe.store._lock import in_use
from evalframe.store._manifest import open_sweep
from evalframe.store._reading import StoredRun, open_run

LINES_SHOWN = 10
_OUTPUT_KEYS = ("output", "hydra.run.dir", "hydra.sweep.dir")


@dataclass(frozen=True)
class Counts:
    done: int = 0
    missing: int = 0
    failed: int = 0


@dataclass(frozen=True)
class Progress:
    """A row for each job of a sweep, None if it has not started, or each estimator of a run."""

    path: Path
    rows: Mapping[str, Counts | None]
    failures: Sequence[tuple[str, Mapping[str, Any]]]  # each with the name of its job
    damage: Sequence[str]
    commands: Sequence[str]
    running: bool
    outside: Sequence[str]  # estimators with missing trials that no command can compute

    @property
    def total(self) -> Counts:
        return _total(self.rows.values())


def progress_of(path: Path) -> Progress:
    runs: dict[str, StoredRun | None]
    rows: Mapping[str, Counts | None]
    if is_sweep(path):
        sweep = open_sweep(path)
        runs = {job.folder: run for job, run in zip(sweep.manifest.jobs, sweep.runs, strict=True)}
        rows = {
            name: None if run is None else _total(_by_estimator(run).values())
            for name, run in runs.items()
        }
        damage, commands = sweep.damage, sweep.manifest.commands
    else:
        runs = {"": (only := open_run(path))}
        rows = _by_estimator(only)
        damage, commands = list(only.damage), only.header.json("commands", [])
    started = [(name, run) for name, run in runs.items() if run]
    return Progress(
        path=path,
        rows=rows,
        failures=[(job, each) for job, run in started for each in run.header.json("failures", [])],
        damage=damage,
        commands=commands,
        running=any(in_use(path / name) for name in {"", *runs}),
        outside=[
            name
            for _, run in started
            for name in run.header.outside
            if _by_estimator(run)[name].missing
        ],
    )


def describe_progress(progress: Progress) -> str:
    total = progress.total
    states = {
        "running": progress.running,
        "damaged": progress.damage,
        "stopped": total.missing or None in progress.rows.values(),
        "finished with failures": total.failed,
        "finished": True,
    }
    state = next(name for name, holds in states.items() if holds)
    share = total.done / max(1, sum(astuple(total)))
    lines = [f"{progress.path}: {state}, {math.floor(100 * share)}% done", ""]
    lines += _table(
        "job" if is_sweep(progress.path) else "estimator",
        [*progress.rows.items(), ("total", total)],
    )
    lines += _section("Damage:", progress.damage)
    lines += _section("Failures:", _failure_lines(progress.failures))
    if state not in ("running", "finished"):
        lines += ["", *_how_to_resume(progress)]
    return "\n".join(lines)


def _how_to_resume(progress: Progress) -> list[str]:
    folder = progress.path
    if not is_sweep(folder):
        words = {word for command in progress.commands for word in _words(command)}
        if is_sweep(folder.resolve().parent):
            folder = folder.resolve().parent
        elif words & {"-m", "--multirun"}:
            return ["To resume, move it back into the folder of its sweep."]
        elif not find_store(folder):
            return [f"To resume, move it into a folder of its own, as {STORE}."]
    commands = dict.fromkeys(resuming(command, folder) for command in progress.commands)
    outside = [
        f"Add the estimates of {name} again, with evalframe.add_estimates."
        for name in dict.fromkeys(progress.outside)
    ]
    return ["To resume:", *(f"  {command}" for command in commands), *outside]


def _by_estimator(run: StoredRun) -> dict[str, Counts]:
    columns = (run.blocks.count(Status.DONE), run.missing, run.blocks.count(Status.FAILED))
    return {
        name: Counts(*(int(column[..., at].sum()) for column in columns))
        for at, name in enumerate(run.header.labels["estimator"])
    }


def _total(rows: Iterable[Counts | None]) -> Counts:
    return Counts(*map(sum, zip(*(astuple(row) for row in rows if row), strict=True)))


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
    return [f"{name}, first at {where}: {message}" for (name, message), where in first.items()]


def _section(title: str, lines: Sequence[str]) -> list[str]:
    return ["", title, *(f"  {line}" for line in abridged(lines, LINES_SHOWN))] if lines else []


def resuming(command: str, folder: Path | None = None) -> str:
    """The command without ``replace``, which would start afresh, and aimed at ``folder``."""
    if not (words := _words(command)):
        return re.sub(r"'replace': (\[.*?\]|'.*?')(, )?", "", command)
    named = typed_settings(words).get("output")
    has_moved = folder is not None and not (named and _is_same_folder(Path(named), folder))
    dropped = ("replace", *_OUTPUT_KEYS) if has_moved else ("replace",)
    kept = [word for word in words if typed_settings([word]).keys().isdisjoint(dropped)]
    return shlex.join([*kept, f"output={folder}"] if has_moved else kept)


def _words(command: str) -> list[str]:
    """A run that was given functions records its Python call, which has no such words."""
    return [] if command.startswith("ef.run(") else shlex.split(command)


def _is_same_folder(named: Path, folder: Path) -> bool:
    return named.expanduser().resolve() == folder.resolve()
