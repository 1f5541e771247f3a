"""The ``hydra`` node's folders, callbacks and logs, and the flags that Hydra answers by itself."""

import argparse
import copy
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.utils import JobReturn, configure_log, env_override, run_job
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf, read_write

from evalframe.engine.config._arguments import Invocation, parse_run_arguments
from evalframe.engine.config._compose import Composer, Overrides, plain, short_errors
from evalframe.engine.config._expansion import Expansion, expand
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._overrides import key_of
from evalframe.engine.plugins._functions import pickled_by_value
from evalframe.engine.plugins._lookup import searching

if TYPE_CHECKING:
    from evalframe.engine._plan import Job

Compute = Callable[[Sequence["Job"]], None]
# With any of these changed, each job runs through Hydra's `run_job`, one after the other.
_JOB_KEYS = ("callbacks", "job.env_set", "verbose", "job_logging", "hydra_logging", "output_subdir")


class HydraJobs:
    def __init__(self, composer: Composer, expansion: Expansion) -> None:
        self._composer, self._expansion = composer, expansion
        self._first = expansion.jobs[0]
        self._node = composer.base(self._first).hydra
        self._results: list[JobReturn] = []
        self.launcher = str(self._node["runtime"]["choices"]["hydra/launcher"])
        if self._node["job"]["chdir"]:
            raise ValueError(
                "hydra.job.chdir is not supported, as workers are shared between jobs; "
                "write `hydra.job.chdir=false`"
            )
        self.folder = self._folder()

    def _folder(self) -> str | None:
        """``hydra.run.dir`` or ``hydra.sweep.dir``, if the one that applies was set."""
        used, unused = "run.dir", "sweep.dir"
        if self._expansion.multirun:
            used, unused = unused, used
        if self._changed(used):
            return str(self._resolved(used, self._first))
        for item in self._first:
            if key_of(item) == f"hydra.{unused}" and not self._typed("output"):
                raise ValueError(
                    f"hydra.{unused} has no effect {'with' if used == 'sweep.dir' else 'without'} "
                    f"-m; set hydra.{used}"
                )
        return None

    def completed(self, config: JobConfig, number: int) -> JobConfig:
        """The config with what the ``hydra`` node says about this job."""
        values, job = dict(config.values), config.overrides
        typed = self._typed("hydra.run.dir") or self._typed("hydra.sweep.dir")
        if self.folder and (values["output"] is None or (typed and not self._typed("output"))):
            values["output"] = self.folder
        node = self._composer.base(job).hydra
        environment = self._resolved("job.env_set", job, number) if node["job"]["env_set"] else {}
        subfolder = None
        if self._expansion.multirun and self._changed("sweep.subdir"):
            subfolder = re.sub(r"[/\\]|^\.", "_", str(self._resolved("sweep.subdir", job, number)))
        return replace(config, values=values, environment=environment, subfolder=subfolder)

    @contextmanager
    def running(self, folder: Path) -> Iterator[Callable[[Sequence["Job"], Compute], None]]:
        """Yields what drives the jobs once their stores exist. It ends with the last callback."""
        hooked = any(self._changed(key) and _at(self._node, key) is not None for key in _JOB_KEYS)
        with logging_restored():
            if not hooked:
                yield lambda jobs, compute: compute(jobs)
                return
            with searching(self._composer.module_folders):
                config = self._config(self._first, 0, folder)
                with short_errors("hydra.callbacks: "):
                    callbacks = Callbacks(config)
                named: dict[str, Any] = {
                    "config": config,
                    "config_name": self._composer.config_name,
                }
                with pickled_by_value({type(each).__module__ for each in callbacks.callbacks}):
                    yield partial(self._drive, callbacks, named)
                if self._expansion.multirun:
                    callbacks.on_multirun_end(**named)
                else:
                    callbacks.on_run_end(**named, job_return=self._results[-1])

    def _drive(
        self, callbacks: Callbacks, named: dict[str, Any], jobs: Sequence["Job"], compute: Compute
    ) -> None:
        hydra = named["config"].hydra
        configure_log(hydra.hydra_logging, hydra.verbose)
        multirun = self._expansion.multirun
        (callbacks.on_multirun_start if multirun else callbacks.on_run_start)(**named)
        if self.launcher != "basic":  # it calls `run_job` on each node
            compute(jobs)
            return
        context = HydraContext(self._composer.loader, callbacks)
        folder_key = "hydra.sweep.dir" if multirun else "hydra.run.dir"
        subfolder_key = "hydra.sweep.subdir" if multirun else None
        for job in jobs:
            overrides = job.experiment.config.overrides
            place = (job.folder.parent, job.folder.name) if multirun else (job.folder, "")
            config = self._config(overrides, self._expansion.jobs.index(overrides), *place)

            def task(_config: DictConfig, job: "Job" = job) -> str:
                compute([job])
                return str(job.folder)

            self._results.append(run_job(task, config, folder_key, subfolder_key, context))
            _ = self._results[-1].return_value  # raises what the job raised

    def _config(
        self, overrides: Overrides, number: int, folder: Path, subfolder: str = ""
    ) -> DictConfig:
        config = copy.deepcopy(self._composer.hydra_config(overrides, number))
        OmegaConf.set_readonly(config.hydra, None)
        with read_write(config.hydra):
            config.hydra.mode = RunMode.MULTIRUN if self._expansion.multirun else RunMode.RUN
            config.hydra.run.dir = str(folder)
            config.hydra.sweep.dir, config.hydra.sweep.subdir = str(folder), subfolder
        return config

    def _typed(self, key: str) -> bool:
        return key in map(key_of, self._first)

    def _resolved(self, key: str, overrides: Overrides, number: int = 0) -> Any:
        config = self._composer.hydra_config(overrides, number)
        return self._composer.resolved(config, f"hydra.{key}")

    def _changed(self, key: str) -> bool:
        return bool(_at(self._node, key) != _at(self._pristine, key))

    @cached_property
    def _pristine(self) -> Mapping[str, Any]:
        """Hydra's defaults. Bundled configs keep them, which spares most commands this step."""
        if self._composer.base(self._first).bundled:
            return self._node
        return plain(self._composer.loader.load_configuration(None, [], RunMode.RUN).hydra, False)


def _at(node: Any, key: str) -> Any:
    for part in key.split("."):
        node = node[part]
    return node


@contextmanager
def logging_restored() -> Iterator[None]:
    """Hydra and its launchers set up the root logger, which in a notebook is the user's."""
    root = logging.getLogger()
    handlers, level = list(root.handlers), root.level
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # fifty lines for each figure
    try:
        yield
    finally:
        for handler in set(root.handlers) - set(handlers):
            handler.close()
        root.handlers[:] = handlers
        root.setLevel(level)


def show(arguments: argparse.Namespace) -> None:
    """Print what the flags ask for. Of a sweep, the first job is shown."""
    invocation = Invocation.of(arguments)
    composer = Composer(invocation)
    overrides = composer.for_hydra(composer.composable(expand(composer, invocation).jobs[0]))
    hydra, name = Hydra("evalframe", composer.loader), composer.config_name
    with short_errors(), logging_restored():
        if arguments.hydra_help:
            with _unchecked_help():
                hydra.hydra_help(name, get_args_parser(), argparse.Namespace(overrides=[]))
        elif arguments.info:
            hydra.show_info(arguments.info, name, overrides)
        else:
            hydra.show_cfg(name, overrides, arguments.cfg, arguments.package, arguments.resolve)


def complete(action: list[str], commands: list[str]) -> None:
    """``action`` is Hydra's ``install=SHELL``, ``uninstall=SHELL`` or ``query=SHELL``."""
    if "query" not in map(key_of, action):
        Hydra("evalframe", Composer(Invocation(())).loader).shell_completion("config", action)
        return
    line = os.environ.get("COMP_LINE", "")
    words = line.split()[1:]
    last = words.pop() if words and not line.endswith(" ") else ""
    if not words:
        print(*(command for command in commands if command.startswith(last)))
    elif words[0] in ("run", "simulate") and not last.startswith("-"):
        with suppress(ValueError), short_errors():  # half a command line need not be valid
            invocation = Invocation.of(parse_run_arguments(words[1:], previews=True))
            composer = Composer(invocation)
            job = expand(composer, replace(invocation, multirun=True)).jobs[0]
            spaceless = [item for item in composer.for_hydra(job) if " " not in item]
            line = " ".join(["evalframe", *spaceless, last])
            with env_override({"COMP_LINE": line}), _unchecked_help():
                Hydra("evalframe", composer.loader).shell_completion(composer.config_name, action)


def _unchecked_help() -> AbstractContextManager[object]:
    """Hydra's own parser has a help text that is no string, which Python 3.14 would refuse."""
    from unittest.mock import patch

    return patch.object(argparse.ArgumentParser, "_check_help", create=True)
