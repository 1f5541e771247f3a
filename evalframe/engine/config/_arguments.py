"""The arguments of ``evalframe run``, which ``evalframe.run`` takes as well."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

_DESCRIPTION = """\
Run an experiment: print a table, and write results.zarr and report.html into the output folder.
The same command again resumes; with more trials, sizes or estimators it computes only those.
"""
_EPILOG = """\
common keys (`--cfg job` prints all of them with their values):
  experiment=NAME      a preset; `evalframe list` names them (default: quick)
  elements=[16,32]     array sizes            snr_db=[0,10]   signal-to-noise ratios
  trials=1000          trials per cell        seed=0
  noise=impulsive      a noise model, with keys such as noise.probability=0.2
  estimators=[A,B]     the estimators to compare
  dataset=NAME|FILE    recordings in place of the simulation
  cluster=local        or serial, remote, slurm; cluster.workers=4
  output=FOLDER        default: outputs/<experiment>-<identity>

examples (in zsh, quote whatever holds brackets):
  evalframe run noise=gaussian 'elements=[16,32]' trials=1000
  evalframe run -m noise=impulsive noise.probability=0.05,0.1,0.2 output=outputs/impulses
  evalframe run -cd my_configs 'estimators=[hankel_l1,mine]'

exit status: 0 all done, 1 some trials failed or are missing, 2 bad input, 130 interrupted
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `evalframe run --help`")


def parse_run_arguments(arguments: Sequence[str], *, previews: bool) -> argparse.Namespace:
    """``previews`` adds the flags that print something in place of running."""
    parser = _Parser(
        prog="evalframe run",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=previews,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    parser.add_argument(
        "-m", "--multirun", action="store_true", help="sweep over each KEY=A,B,C that is given"
    )
    parser.add_argument(
        "-cd",
        "--config-dir",
        type=Path,
        metavar="FOLDER",
        help="your own estimators, noise models, presets and clusters",
    )
    if previews:
        parser.add_argument(
            "--dry-run", action="store_true", help="print the cells, work and store size, and stop"
        )
        parser.add_argument(
            "-c", "--cfg", choices=["job"], help="print the resolved config, and stop"
        )
    return parser.parse_intermixed_args(arguments)
