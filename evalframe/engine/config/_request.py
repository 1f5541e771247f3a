"""A whole command, checked: its experiments and its output folder. Loads neither Dask nor Zarr."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from evalframe.engine.config._compose import Composer
from evalframe.engine.config._experiment import Experiment, read_experiment
from evalframe.engine.config._folders import run_folder, sweep_folder


@dataclass(frozen=True)
class Request:
    experiments: tuple[Experiment, ...]
    swept: tuple[str, ...] | None  # None for a single run
    folder: Path
    command: str
    launcher: str
    composer: Composer


def read_request(overrides: Sequence[str], multirun: bool, config_dir: Path | None) -> Request:
    composer = Composer(config_dir)
    parsed = composer.expand(overrides, multirun)
    experiments = []
    for job in parsed.jobs:
        try:
            experiments.append(read_experiment(composer.job(job)))
        except ValueError as error:
            if len(parsed.jobs) == 1:
                raise
            point = [item for item in job if item.partition("=")[0].lstrip("+") in parsed.swept]
            raise ValueError(f"in job {' '.join(point)}: {error}") from error
    if len({experiment.output for experiment in experiments}) > 1:
        raise ValueError("output is the folder of the whole sweep; it cannot differ between jobs")
    default = (
        sweep_folder(experiments, parsed.swept) if parsed.multirun else run_folder(*experiments)
    )
    flags = ["-m"] * multirun + ["-cd", str(config_dir)] * (config_dir is not None)
    return Request(
        experiments=tuple(experiments),
        swept=parsed.swept if parsed.multirun else None,
        folder=experiments[0].output or default,
        command=shlex.join(["evalframe", "run", *flags, *overrides]),
        launcher=composer.launcher(parsed),
        composer=composer,
    )
