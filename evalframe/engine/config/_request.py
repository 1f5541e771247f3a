"""A whole command, checked: its experiments and its output folder. Loads neither Dask nor Zarr.

The default folder is the same for all commands whose results belong together.
"""

import hashlib
import json
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from textwrap import TextWrapper
from typing import Any

from evalframe._base import flatten
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._compose import Composer
from evalframe.engine.config._expansion import Expansion, expand
from evalframe.engine.config._experiment import Experiment, read_experiment
from evalframe.engine.config._hydra_jobs import HydraJobs
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._job_reader import JobReader
from evalframe.engine.config._keys import default_choices, default_values
from evalframe.engine.config._notebook import Settings, as_typed, read_invocation
from evalframe.engine.config._overrides import key_of
from evalframe.engine.plugins._functions import pack

LINE_WIDTH = 80
# After this many invalid jobs and no valid one, the fault is taken to be in all of them.
_INVALID_JOBS_TRIED = 20
# Folders of the first release are named for all of these. Any other key counts only where it
# differs from its default, so that adding a key renames no folder. Never add to this list.
_ALWAYS_NAMED = (
    *("experiment", "noise", "angles", "impairments", "dataset", "windows", "lines"),
    *("rf_chains", "spacing", "sector", "faults", "seed"),
)
# What a command may change and still belong in the same folder.
_NEVER_NAMED = (
    *("elements", "snr_db", "estimators", "estimator", "trials", "precision", "timeout_s"),
    *("cluster", "output", "replace", "note", "sweep", "report"),
)


@dataclass(frozen=True)
class Request:
    experiments: tuple[Experiment, ...]
    swept: tuple[str, ...] | None  # None for a single run
    in_step: tuple[tuple[str, ...], ...]  # groups of swept keys that advance together
    folder: Path
    command: str
    composer: Composer
    hydra: HydraJobs

    def describe_presets(self) -> list[str]:
        """A line on what each preset gave to all of its jobs, so that none of it goes unnoticed."""
        by_name: dict[str, dict[str, Any]] = {}
        for experiment in self.experiments:
            own = experiment.from_preset
            held = by_name.setdefault(name := experiment.config.choices["experiment"], own)
            by_name[name] = {key: value for key, value in held.items() if own.get(key) == value}
        lines = [
            f"From the preset {name}: "
            + " ".join(f"{key}={as_typed(key, each)}" for key, each in settings.items())
            for name, settings in by_name.items()
            if settings
        ]
        first = self.experiments[0]
        is_default = first.name == default_choices()["experiment"]
        is_unasked = is_default and not first.config.typed("experiment")
        if is_unasked and "noise" in first.from_preset and not first.note:
            lines.append(
                "That preset is the default. For white noise, add noise=gaussian or start from "
                "experiment=classic."
            )
        wrapper = TextWrapper(LINE_WIDTH, subsequent_indent="  ", break_long_words=False)
        wrapper.break_on_hyphens = False
        return list(map(wrapper.fill, lines))


def read_request(settings: Settings | Invocation) -> Request:
    invocation = read_invocation(settings)
    composer, expansion, reader = _start(invocation)
    hydra = HydraJobs(composer, expansion)

    def read(number: int) -> Experiment:
        return read_experiment(hydra.completed(reader.read(expansion.jobs[number], number), number))

    experiments = _valid_jobs(expansion, read)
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
    command = invocation.command()
    return Request(experiments, swept, expansion.in_step, folder, command, composer, hydra)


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


def _valid_jobs(expansion: Expansion, read: Callable[[int], Experiment]) -> tuple[Experiment, ...]:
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
        advice = "\nTo run the other jobs, add `sweep.skip_invalid=true`." if valid else ""
        raise ValueError(f"in job {first}{advice}") from cause
    for reason in invalid:
        print(f"Skipping {reason}", file=sys.stderr)
    return tuple(valid)


def run_folder(experiment: Experiment) -> Path:
    return _folder(experiment.name, _named_settings(experiment))


def sweep_folder(experiments: Sequence[Experiment], swept: Sequence[str]) -> Path:
    first, *rest = map(_named_settings, experiments)
    shared = {
        key: value
        for key, value in first.items()
        if not {key, key.partition(".")[0]}.intersection(swept)
        and all(other.get(key) == value for other in rest)
    }
    names = {experiment.name for experiment in experiments}
    name = f"{names.pop()}-sweep" if len(names) == 1 else "sweep"
    return _folder(name, {"swept": sorted(swept), **shared})


def _named_settings(experiment: Experiment) -> dict[str, Any]:
    config, defaults = experiment.stored_config(), flatten(default_values())
    always = {key: config[key] for key in _ALWAYS_NAMED if key in config}
    later = default_values().keys() - {*_ALWAYS_NAMED, *_NEVER_NAMED}
    others = flatten({key: value for key, value in config.items() if key in later})
    for path, function in experiment.config.functions.items():
        if not path.startswith("function:estimator."):  # it makes the data
            others[path] = function.digest
    if others.get("snapshots") is not None:
        others["snapshots"] = True  # a dimension, whose values may grow
    changed = {k: v for k, v in others.items() if k not in defaults or v != defaults[k]}
    return always | changed


def _folder(name: str, settings: Mapping[str, Any]) -> Path:
    text = json.dumps(settings, sort_keys=True)
    # Whole floats are written as integers: spacing=1 and spacing=1.0 are one experiment.
    digest = hashlib.sha256(re.sub(r"(\d)\.0\b", r"\1", text).encode()).hexdigest()[:8]
    return Path("outputs", re.sub(r"[^\w.-]+", "_", name) + f"-{digest}")
