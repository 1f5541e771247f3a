"""What one path holds, as jobs with their swept settings, and whether two may be joined."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from evalframe.store._folder import is_sweep
from evalframe.store._identity import describe_changes
from evalframe.store._manifest import open_sweep
from evalframe.store._reading import StoredRun, open_run

Job = tuple[dict[str, Any], StoredRun | None]  # its swept settings, and its store if it has one


@dataclass(frozen=True)
class Results:
    """A single run is one job, of no swept key."""

    path: Path
    jobs: list[Job]
    commands: list[str]
    damage: list[str]
    unfinished: list[str] | None = None  # None for a single run
    in_step: list[list[str]] = field(default_factory=list)


def results_at(path: Path) -> Results:
    if not is_sweep(path):
        run = open_run(path)
        return Results(path, [({}, run)], run.header.json("commands", []), list(run.damage))
    sweep = open_sweep(path)
    if not any(sweep.runs):
        raise ValueError("; ".join(sweep.damage) or f"no job of the sweep in {path} has started")
    # Jobs that differ in these lie side by side along a dimension that their stores have.
    inner = {"estimators", *(name for run in sweep.runs if run for name in run.header.labels)}
    manifest = sweep.manifest
    keys = [key for key in manifest.swept if key not in inner]
    jobs = list(zip(manifest.jobs, sweep.runs, strict=True))
    return Results(
        path=path,
        jobs=[({key: job.setting(key) for key in keys}, run) for job, run in jobs],
        commands=manifest.commands,
        damage=sweep.damage,
        unfinished=[job.folder for job, run in jobs if run is None or run.missing.any()],
        in_step=manifest.in_step,
    )


def refuse_other_data(first: Results, second: Results) -> None:
    both = f"{first.path} and {second.path}"
    keys = [sorted(each.jobs[0][0]) for each in (first, second)]
    if keys[0] != keys[1]:
        swept = " and ".join(", ".join(each) or "nothing" for each in keys)
        raise ValueError(f"{both} cannot be joined: they sweep {swept}")
    pairs = [
        (one, other)
        for point, one in first.jobs
        for same, other in second.jobs
        if one and other and point == same
    ]
    if not pairs:
        raise ValueError(f"{both} cannot be joined: they share no value of {', '.join(keys[0])}")
    for one, other in pairs:
        if changes := one.identity.changed_data(other.identity):
            raise ValueError(f"{both} hold results of different data:\n{describe_changes(changes)}")
        if changes := one.identity.changes(other.identity):
            raise ValueError(
                f"{both} hold different estimators of one name:\n{describe_changes(changes)}"
            )
