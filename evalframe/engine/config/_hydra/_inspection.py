"""The flags that Hydra answers by itself: ``--info``, ``--cfg hydra``, help and completion."""

import argparse
import os
from contextlib import suppress
from dataclasses import replace

from hydra._internal.hydra import Hydra
from hydra._internal.utils import get_args_parser
from hydra.core.utils import env_override

from evalframe.engine.config._arguments import Invocation, parse_run_arguments
from evalframe.engine.config._hydra._compose import Composer, short_errors
from evalframe.engine.config._hydra._expansion import expand
from evalframe.engine.config._hydra._jobs import logging_restored
from evalframe.engine.config._hydra._overrides import key_of


def show(arguments: argparse.Namespace) -> None:
    """For a sweep, it shows the first job."""
    invocation = Invocation.of(arguments)
    composer = Composer(invocation)
    overrides = composer.for_hydra(composer.composable(expand(composer, invocation).jobs[0]))
    hydra, name = Hydra("evalframe", composer.loader), composer.config_name
    with short_errors(), logging_restored():
        if arguments.hydra_help:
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
    _, *words, last = [*line.split(), *[""] * (line[-1:] in ("", " "))] + [""] * (" " not in line)
    if not words:
        print(*(command for command in commands if command.startswith(last)))
    elif words[0] in ("run", "simulate") and not last.startswith("-"):
        with suppress(ValueError), short_errors():  # half a command line need not be valid
            invocation = Invocation.of(parse_run_arguments(words[1:], previews=True))
            composer = Composer(invocation)
            job = expand(composer, replace(invocation, multirun=True)).jobs[0]
            spaceless = [item for item in composer.for_hydra(job) if " " not in item]
            with env_override({"COMP_LINE": " ".join(["evalframe", *spaceless, last])}):
                Hydra("evalframe", composer.loader).shell_completion(composer.config_name, action)
