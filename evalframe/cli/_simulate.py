"""``evalframe simulate``"""

import argparse
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evalframe.engine import Invocation

if TYPE_CHECKING:
    import xarray as xr

_DESCRIPTION = """\
Write the very trials that `evalframe run` gives its estimators under the same settings, for one
array size. The file holds x, true_deg, the labels of each dimension, the elements' positions and
the schedule; `dimensions` names the axes of x. Indices count from 0.

These trials are the run's test set. To train a model, add --training.
"""
_EPILOG = """\
example:
  evalframe simulate noise=impulsive elements=16 snr_db=0 trials=1000 --out trials.mat

evalframe.add_estimates brings the angles that you find in them into that run's comparison.
"""


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="evalframe simulate",
        description=_DESCRIPTION,
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="settings, as for `evalframe run`")
    add("-o", "--out", type=Path, required=True, metavar="FILE", help="a .mat or an .npz file")
    add("--training", action="store_true", help="draw other trials, which no run ever uses")
    add(
        "-cd", "--config-dir", type=Path, action="append", metavar="FOLDER", help="your own configs"
    )
    add("-cn", "--config-name", metavar="NAME", help="start from your NAME.yaml")
    add("-cp", "--config-path", type=Path, metavar="FOLDER", help="where that file is")
    parser.set_defaults(multirun=False)
    arguments = parser.parse_intermixed_args(argv)
    out = arguments.out.expanduser()
    if out.suffix.lower() not in (".mat", ".npz") or out.is_dir():
        raise ValueError(f"--out must name a file that ends in .mat or .npz, got {arguments.out}")

    from evalframe.engine import simulate, training_data

    draw = training_data if arguments.training else simulate
    trials = draw(Invocation.of(arguments))
    _save(trials, out)
    sizes = " x ".join(f"{length:,} {name}" for name, length in trials["x"].sizes.items())
    print(f"Wrote {out}: {trials.attrs['title']}\nx is {sizes}")
    if trials.attrs["synthetic"] and not arguments.training:
        print("These are the test trials of the same run. To train a model, add --training.")
    return 0


def _save(trials: "xr.Dataset", out: Path) -> None:
    """Write under another name first, so that a full disk costs no earlier file."""
    import numpy as np
    from scipy.io import savemat

    arrays: dict[str, Any] = {str(name): each.values for name, each in trials.variables.items()}
    arrays |= {**trials.attrs, "dimensions": np.array(trials["x"].dims)}
    out.parent.mkdir(parents=True, exist_ok=True)
    suffix = out.suffix.lower()
    partial = out.with_name(f".{out.stem}.{os.getpid()}.partial{suffix}")
    try:
        if suffix == ".npz":
            np.savez(partial, **arrays)
        else:  # lists of text become cell arrays, which are not padded with spaces
            names = arrays.keys() & {"dimensions", "recording"}
            savemat(partial, arrays | {name: arrays[name].astype(object) for name in names})
        partial.replace(out)
    finally:
        partial.unlink(missing_ok=True)
