"""A whole command, checked: its experiments and its output folder. Loads neither Dask nor Zarr."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._experiment import Experiment, read_experiment
from evalframe.engine.config._folders import run_folder, sweep_folder
from evalframe.engine.config._hydra._compose import Composer
from evalframe.engine.config._hydra._expansion import Expansion, expand
from evalframe.engine.config._hydra._job_reader import JobReader
from evalframe.engine.config._hydra._jobs import HydraJobs
from evalframe.engine.config._hydra._overrides import key_of
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._notebook import Settings, read_invocation
from evalframe.engine.plugins._functions import pack

# After this many invalid jobs and no valid one, the fault is taken to be in all of them.
_INVALID_JOBS_TRIED = 20


@dataclass(frozen=True)
class Request:
    experiments: tuple[Experiment, ...]
    swept: tuple[str, ...] | None  # None for a single run
    in_step: tuple[tuple[str, ...], ...]  # groups of swept keys that advance together
    skipped: tuple[str, ...]  # each invalid job of a sweep, with the reason
    folder: Path
    command: str
    composer: Composer
    hydra: HydraJobs


def read_request(settings: Settings | Invocation) -> Request:
    invocation = read_invocation(settings)
    composer, expansion, reader = _start(invocation)
    hydra = HydraJobs(composer, expansion)

    def read(number: int) -> Experiment:
        return read_experiment(hydra.completed(reader.read(expansion.jobs[number], number), number))

    experiments, skipped = _valid_jobs(expansion, read)
    if len({experiment.output for experiment in experiments}) > 1:
        raise ValueError("output is the folder of the whole sweep; it cannot differ between jobs")
    swept = expansion.swept if expansion.multirun else None
    folder = experiments[0].output or (
        run_folder(*experiments) if swept is None else sweep_folder(experiments, swept)
    )
    written = composer.values(expansion.jobs[0], resolve=False).get("output")
    if experiments[0].output and (hydra.folder or "${" in str(written)):
        # The same command again must resume, though ${now:...} would name a new folder.
        kept = [item for item in invocation.overrides if key_of(item) != "output"]
        invocation = replace(invocation, overrides=(*kept, f"output={folder}"))
    return Request(
        experiments=experiments,
        swept=swept,
        in_step=expansion.in_step,
        skipped=skipped,
        folder=folder,
        command=invocation.command(),
        composer=composer,
        hydra=hydra,
    )


def read_config(settings: Settings | Invocation) -> JobConfig:
    """The config of a single job, whether or not its estimators suit it."""
    _, expansion, reader = _start(read_invocation(settings))
    if len(expansion.jobs) > 1:
        raise ValueError(f"this is a sweep; give one value for {' and '.join(expansion.swept)}")
    return reader.read(expansion.jobs[0])


def _start(invocation: Invocation) -> tuple[Composer, Expansion, JobReader]:
    functions = {
        path: pack(function, path.rpartition(".")[2])
        for path, function in invocation.functions.items()
    }
    composer = Composer(invocation)
    return composer, expand(composer, invocation), JobReader(composer, functions)


def _valid_jobs(
    expansion: Expansion, read: Callable[[int], Experiment]
) -> tuple[tuple[Experiment, ...], tuple[str, ...]]:
    valid: list[Experiment] = []
    invalid: dict[str, ValueError] = {}
    for number, job in enumerate(expansion.jobs):
        try:
            valid.append(read(number))
        except ValueError as error:
            if len(expansion.jobs) == 1:
                raise
            invalid[f"{expansion.point(job)}: {error}"] = error
        if invalid and not expansion.skip_invalid and (valid or number >= _INVALID_JOBS_TRIED):
            break
    if invalid and not (valid and expansion.skip_invalid):
        first, cause = next(iter(invalid.items()))
        advice = "\nTo run the other jobs, add `sweep.skip_invalid=true`." * bool(valid)
        raise ValueError(f"in job {first}{advice}") from cause
    return tuple(valid), tuple(invalid)
