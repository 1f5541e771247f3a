"""The arguments of ``evalframe run``, which ``evalframe.run`` takes as well."""

import argparse
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn, Self

_DESCRIPTION = """\
Compare direction-of-arrival estimators on the same trials: print a table, and write results.zarr
and report.html into the output folder. The same command again resumes; with more trials, sizes
or estimators it computes only those.
"""
_EPILOG = """\
common keys (`--cfg job` prints them all; `evalframe list` names presets, estimators and more):
  experiment=NAME      a preset: classic has snapshots, two sources and white noise; the default,
                       quick, has the paper's sliding windows and impulsive noise
  estimators=[A,B]     the estimators to compare (default: the preset's, or those for the scene)
  elements=[16,32]     array sizes             array=circular    the array's shape
  snapshots=100        in place of the paper's sliding windows
  sources.count=2      how many sources        snr_db=[0,10]     signal-to-noise ratios
  noise=impulsive      a noise model, with keys such as noise.probability=0.2
  trials=1000          for each size and SNR   precision=0.05    stop once this precise
  dataset=NAME|FILE    recordings in place of the simulation
  report.metric=rmse   what the table and the figures show (default: mae)
  cluster=local        or serial, remote, slurm; cluster.workers=4
  output=FOLDER        default: a folder in outputs/, named for the settings

examples (in zsh, quote whatever holds brackets):
  evalframe run noise=gaussian 'elements=[16,32]' trials=1000
  evalframe run experiment=classic sources.separation_deg=5
  evalframe run -m noise=impulsive noise.probability=0.05,0.1,0.2
  evalframe run -m elements=8,16 rf_chains=2,4 'sweep.in_step=[elements,rf_chains]'

`evalframe init` copies a starter folder for estimators of your own.
exit status: 0 all done, 1 some trials failed or are missing, 2 bad input, 130 interrupted
"""
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


@dataclass(frozen=True)
class Invocation:
    """What a user asked for, before Hydra has seen it."""

    overrides: tuple[str, ...]
    multirun: bool = False
    config_dirs: tuple[Path, ...] = ()
    config_path: Path | None = None
    config_name: str | None = None
    functions: Mapping[str, Callable[..., Any]] = field(default_factory=dict)  # by ``_target_``
    call: str | None = None  # the Python that made it, if no command line could

    @classmethod
    def of(cls, parsed: argparse.Namespace) -> Self:
        folders = tuple(parsed.config_dir or ())
        overrides = tuple(parsed.overrides)
        return cls(overrides, parsed.multirun, folders, parsed.config_path, parsed.config_name)

    def command(self) -> str:
        """What repeats it."""
        if self.call is not None:
            return self.call
        flags: list[tuple[str, object]] = [("-cd", folder) for folder in self.config_dirs]
        flags += [("-cp", self.config_path), ("-cn", self.config_name)]
        words = [str(word) for flag in flags if flag[1] is not None for word in flag]
        if self.multirun:
            words.insert(0, "-m")
        return shlex.join(["evalframe", "run", *words, *self.overrides])


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `evalframe run --help`")


def parse_run_arguments(arguments: Sequence[str], *, previews: bool) -> argparse.Namespace:
    """``previews`` adds the flags that print something in place of running."""
    parser = _Parser(
        prog="evalframe run",
        usage="evalframe run [KEY=VALUE ...] [-m] [-cd FOLDER] [--dry-run] [more options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=previews,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="settings, as Hydra overrides")
    add("-m", "--multirun", action="store_true", help="sweep over each KEY=A,B,C that is given")
    add(
        "-cd",
        "--config-dir",
        type=Path,
        action="append",
        metavar="FOLDER",
        help="your own estimators, noise models and presets; may be repeated",
    )
    if previews:
        add("--dry-run", action="store_true", help="print the cells, work and store size, and stop")
    add = parser.add_argument_group("Hydra's options").add_argument
    add("-cn", "--config-name", metavar="NAME", help="start from your NAME.yaml")
    add("-cp", "--config-path", type=Path, metavar="FOLDER", help="where that file is")
    add("-r", "--run", action="store_true", help=argparse.SUPPRESS)
    add("--experimental-rerun", help=argparse.SUPPRESS)
    if previews:
        add("-c", "--cfg", choices=["job", "hydra", "all"], help="print the config, and stop")
        add("-p", "--package", metavar="KEY", help="with --cfg: only this part")
        add("--resolve", action="store_true", help="with --cfg: fill in each ${...}")
        add(
            "-i",
            "--info",
            nargs="?",
            const="all",
            choices=_INFO,
            metavar="TOPIC",
            help=f"print how Hydra builds the config: {', '.join(_INFO)}",
        )
        add(
            "-sc",
            "--shell-completion",
            action="store_true",
            help='for tab completion, run: eval "$(evalframe -sc install=bash)"',
        )
        add("--hydra-help", action="store_true", help="Hydra's own help")
    parsed = parser.parse_intermixed_args(arguments)
    if parsed.experimental_rerun:
        raise ValueError("--experimental-rerun is not supported; the same command resumes a run")
    if parsed.run and parsed.multirun:
        raise ValueError("--run and --multirun exclude each other")
    if previews and (parsed.resolve or parsed.package) and not parsed.cfg:
        raise ValueError("--resolve and --package say how to print the config; add `--cfg job`")
    return parsed
