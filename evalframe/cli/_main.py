"""Picks the command, and turns bad input into a short message."""

import atexit
import gc
import os
import sys
import warnings
from importlib import import_module

from evalframe._base import unknown_name
from evalframe._version import __version__

COMMANDS = {
    "run": "run an experiment, or with -m a sweep",
    "status": "done, missing and failed work of a run or sweep",
    "report": "write the report and tables of a run or sweep",
    "estimate": "how many sources a recording holds, and where",
    "calibrate": "learn an array's response from recordings of known directions",
    "approximate": "exponentials in a series, or a low-rank Hankel fit of a matrix",
    "simulate": "save a run's trials, to use them elsewhere",
    "init": "copy a starter folder with an estimator, a noise model and a preset",
    "list": "estimators, noise models, experiments and datasets",
}
BAD_INPUT = 2
INTERRUPTED = 130
ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000


def main(argv: list[str] | None = None) -> int:
    if argv is None:  # the process is ours
        # The collector would spend seconds on the objects of imported modules, also at exit.
        gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
    arguments = sys.argv[1:] if argv is None else argv
    if not arguments or arguments[0] in ("-h", "--help"):
        print(_usage())
        return 0
    if arguments[0] in ("-sc", "--shell-completion"):  # Hydra's completion names no command
        arguments = ["run", *arguments]
    if arguments[0] == "--version":
        print(f"evalframe {__version__}")
        return 0
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _dispatch(arguments[0], arguments[1:])
    except BrokenPipeError:
        # The reader (`| head`) has left; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        if os.environ.get("EVALFRAME_TRACEBACK"):
            raise
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt as interrupt:
        print(str(interrupt) or "Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _dispatch(command: str, arguments: list[str]) -> int:
    if command not in COMMANDS:
        raise ValueError(unknown_name("command", command, COMMANDS))
    status: int = import_module(f"evalframe.cli._{command}").main(arguments)
    return status


def _usage() -> str:
    lines = [f"  {name:<13}{summary}" for name, summary in COMMANDS.items()]
    return "\n".join(
        [
            "usage: evalframe COMMAND [options]\n",
            *lines,
            "\nStart with `evalframe run`. `evalframe COMMAND --help` explains a command.",
            'For tab completion: eval "$(evalframe -sc install=bash)"',
        ]
    )


def _show_warning(message: Warning | str, *_details: object, **_named: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
