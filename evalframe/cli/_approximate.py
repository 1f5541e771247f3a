"""``evalframe approximate``: the best rank-1 Hankel or Toeplitz fit of a matrix or a series."""

import argparse
import cmath
import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from evalframe.cli._file_options import add_file_options, read_file
from evalframe.cli._fit_file import check_target, save_fit

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from evalframe.lowrank._fit import Rank1Fit

EXAMPLES = """examples:
  evalframe approximate matrix.npy --norm l1 --out fit.npz
  evalframe approximate capture.mat --variable H --structure toeplitz --json
  evalframe approximate decay.csv --rows 50 --real --skip-nan
"""
# A short file can ask for a huge layout. An L1 fit of this many entries takes about 3 GB.
MOST_LAID_OUT = 25_000_000


def main(argv: list[str]) -> int:
    options = _parser().parse_args(argv)
    default = f"{Path(options.file).stem}-{options.structure}-{options.norm}.npz"
    target = Path(options.out or default).expanduser()
    check_target(target, [Path(name).expanduser() for name in (options.file, options.mask) if name])
    x, mask = _read(options)

    from evalframe.lowrank._rank1 import hankel_rank1, toeplitz_rank1

    fit = (hankel_rank1 if options.structure == "hankel" else toeplitz_rank1)(
        x,
        options.norm,
        options.real,
        mask,
        method=options.method,
        radial_step=options.radial_step,
        angular_step_deg=options.angular_step_deg,
    )
    settings = {name: getattr(options, name) for name in ("structure", "norm", "real", "method")}
    save_fit(fit, settings, target)
    print(_as_json(fit, settings, target) if options.json else _as_text(fit, options, target))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evalframe approximate",
        description="The rank-1 Hankel or Toeplitz matrix nearest to a matrix; for a series, the\n"
        "nearest single exponential. Prints z, c and the error, and saves the fit.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a matrix, or with --rows a series")
    add("--norm", type=str.lower, choices=("l1", "l2"), default="l2", help="default: l2")
    add("--structure", type=str.lower, choices=("hankel", "toeplitz"), default="hankel")
    add("--real", action="store_true", help="keep c and z real")
    add("--rows", type=int, metavar="D", help="lay a series out as a matrix with this many rows")
    add("--mask", metavar="FILE", help="of the data's shape: 1 where a value counts, else 0")
    add("--skip-nan", action="store_true", help="leave out the values that are NaN or infinite")
    add(
        "--out",
        metavar="FILE",
        help=".npz or .mat for the whole fit, .npy or .csv for its matrix "
        "(default: NAME-STRUCTURE-NORM.npz in the current folder)",
    )
    add("--json", action="store_true", help="print one JSON object")
    add_file_options(parser)

    add = parser.add_argument_group("other methods, for comparison").add_argument
    add("--method", type=str.lower, choices=("global", "grid", "cadzow"), default="global")
    add("--radial-step", type=float, metavar="STEP", help="of the grid (default: 0.01)")
    add("--angular-step-deg", type=float, metavar="DEG", help="of the grid (default: 1)")
    return parser


def _read(options: argparse.Namespace) -> tuple["NDArray[Any]", "NDArray[Any] | None"]:
    """The matrix to fit, and its mask."""
    import numpy as np

    from evalframe.readers._read import read_array

    data = _squeezed(read_file(options.file, options))
    _check_shape(data.shape, options)
    mask = np.ones(data.shape, np.bool_)
    if options.mask:
        given = _squeezed(read_array(options.mask))
        if given.shape != data.shape or not np.isin(given, (0, 1)).all():
            raise ValueError(
                f"{options.mask} must hold only 0 and 1, in the data's shape {data.shape}; "
                f"its shape is {given.shape}"
            )
        mask = given != 0
    broken = mask & ~np.isfinite(data)
    if broken.any() and not options.skip_nan:
        raise ValueError(
            f"{options.file} holds NaN or infinity, first at {np.argwhere(broken)[0].tolist()}; "
            "leave such values out with --skip-nan"
        )
    mask &= ~broken
    return _laid_out(data, options), None if mask.all() else _laid_out(mask, options)


def _squeezed(array: "NDArray[Any]") -> "NDArray[Any]":
    """MATLAB and CSV files hold a series as one row or column."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _check_shape(shape: tuple[int, ...], options: argparse.Namespace) -> None:
    name, rows = options.file, options.rows
    if len(shape) > 2:
        raise ValueError(
            f"{name} has {len(shape)} dimensions, {shape}; save one matrix or one series"
        )
    if len(shape) == 2:
        if rows is not None:
            raise ValueError(
                f"--rows lays out a series, but {name} holds a {shape[0]} x {shape[1]} matrix; "
                "leave it out, or save only the column of values"
            )
        return
    length = math.prod(shape)
    if length < 3:
        raise ValueError(f"a fit needs a 2 x 2 matrix or 3 values, but {name} holds {length}")
    if rows is None:
        raise ValueError(
            f"{name} holds a single row or column, of {length} values; lay this series out as a "
            f"matrix with --rows, such as --rows {max(2, min(length // 2, 10**6 // length))}"
        )
    if not 2 <= rows < length:
        raise ValueError(f"--rows must be from 2 to {length - 1} for {length} values, got {rows}")
    if (entries := rows * (length - rows + 1)) > MOST_LAID_OUT:
        raise ValueError(
            f"--rows {rows} makes a matrix of {entries:,} entries, and the limit is "
            f"{MOST_LAID_OUT:,}; take fewer rows, or a shorter series"
        )


def _laid_out(array: "NDArray[Any]", options: argparse.Namespace) -> "NDArray[Any]":
    """A series as a matrix of the chosen structure, so that z means the same in both."""
    from numpy.lib.stride_tricks import sliding_window_view

    if array.ndim == 2:
        return array
    matrix = sliding_window_view(array, len(array) - options.rows + 1)
    return matrix if options.structure == "hankel" else matrix[::-1]


def _as_json(fit: "Rank1Fit", settings: dict[str, Any], target: Path) -> str:
    numbers = {
        "z": None if cmath.isinf(fit.z) else [fit.z.real, fit.z.imag],
        "c": [fit.c.real, fit.c.imag],
        "error": fit.error,
    }
    described = {**settings, "shape": fit.matrix.shape, "saved": str(target)}
    return json.dumps(numbers | described, allow_nan=False)


def _as_text(fit: "Rank1Fit", options: argparse.Namespace, target: Path) -> str:
    z = "infinity" if cmath.isinf(fit.z) else f"{fit.z:.10g}"
    if fit.c == 0:
        z += "  (the fit is zero)"
    elif not options.real and 0 < abs(fit.z) < math.inf:
        z += f"  (modulus {abs(fit.z):.10g}, phase {cmath.phase(fit.z):.10g} rad)"
    rows, columns = fit.matrix.shape
    return (
        f"Rank-1 {options.structure.title()} fit of a {rows} x {columns} matrix\n"
        f"z      {z}\n"
        f"c      {fit.c:.10g}\n"
        f"error  {fit.error:.10g}  ({options.norm.upper()})\n"
        f"saved  {target}"
    )
