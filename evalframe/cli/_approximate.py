"""``evalframe approximate``: exponentials in a series, or a low-rank fit of a matrix."""

import argparse
import warnings
from dataclasses import fields
from pathlib import Path

from evalframe.cli._file_options import add_file_options

EXAMPLES = """examples:
  evalframe approximate ringdown.csv --plot fit.png
  evalframe approximate fid.csv --column re,im --sample-rate 4000 --rank 10 --norm l1 --json
  evalframe approximate matrix.npy --rank 3 --out fit.npz
  evalframe approximate capture.mat --variable H --structure toeplitz
"""


def main(argv: list[str]) -> int:
    options = _parser().parse_args(argv)
    warnings.simplefilter("always", UserWarning)  # they are part of the answer

    from evalframe.cli._approximation import FitOptions, approximate, read_input
    from evalframe.cli._approximation_output import (
        as_json,
        as_text,
        check_target,
        plot_answer,
        replacing,
        save_answer,
    )
    from evalframe.readers import Series, SeriesFile

    if options.matrix and (options.columns or options.time or options.sample_rate):
        raise ValueError("--column, --time and --sample-rate describe a series; leave out --matrix")
    file = SeriesFile(**{field.name: getattr(options, field.name) for field in fields(SeriesFile)})
    wanted = FitOptions(
        **{field.name: getattr(options, field.name) for field in fields(FitOptions)}
    )
    data = read_input(file, as_matrix=options.matrix, mask=options.mask, skip_nan=options.skip_nan)

    kind = "exponentials" if isinstance(data, Series) and not wanted.rows else wanted.structure
    target = options.out or Path(f"{file.path.stem}-{kind}-{wanted.norm}.npz")
    for flag, path in (("--out", target), ("--plot", options.plot)):
        if path:
            check_target(flag, path, [file.path, options.mask or file.path])
    answer = approximate(data, wanted)
    with replacing(target) as partial:
        save_answer(answer, partial)
    if options.plot:
        with replacing(options.plot) as partial:
            plot_answer(answer, file.path.name, partial)
    print((as_json if options.json else as_text)(answer, target))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evalframe approximate",
        description="For a series, the nearest sum of damped exponentials: prints each one's\n"
        "frequency, decay, amplitude and phase in the file's units. For a matrix, the\n"
        "nearest Hankel or Toeplitz matrix of low rank. Saves the fit.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("path", metavar="FILE", type=_path, help="a series, with or without its times, or a matrix")
    add(
        "--rank",
        type=_rank,
        metavar="K|auto",
        help="the number of exponentials, of which a real oscillation takes two "
        "(default: auto for a series, 1 for a matrix and with --rows)",
    )
    add(
        "--norm",
        type=str.lower,
        choices=("l1", "l2"),
        default="l2",
        help="l1 resists outliers (default: l2)",
    )
    add(
        "--mask",
        metavar="FILE",
        type=_path,
        help="of the data's shape: 1 where a value counts, else 0",
    )
    add("--skip-nan", action="store_true", help="leave out the values that are NaN or infinite")
    add(
        "--out",
        metavar="FILE",
        type=_path,
        help=".npz or .mat for the whole fit, .npy or .csv for its values "
        "(default: NAME-KIND-NORM.npz in the current folder)",
    )
    add("--plot", metavar="FILE", type=_path, help="draw the data, the fit and the residual")
    add("--json", action="store_true", help="print one JSON object")
    add_file_options(parser)

    add = parser.add_argument_group("a series").add_argument
    add(
        "--column",
        "--columns",
        dest="columns",
        type=lambda names: names.split(","),
        action="extend",
        default=[],
        metavar="NAME[,NAME]",
        help="the values, or their real and imaginary parts: a heading, or else a number from 1",
    )
    add("--offset", action="store_true", help="fit a constant beside the exponentials")
    add("--time", metavar="NAME", help="the column or the variable that holds the times")
    add(
        "--sample-rate", type=float, metavar="HZ", help="samples a second, for a file without times"
    )

    add = parser.add_argument_group("a matrix").add_argument
    add("--structure", type=str.lower, choices=("hankel", "toeplitz"), default="hankel")
    add("--real", action="store_true", help="keep the fit real")
    add("--matrix", action="store_true", help="read the file as a matrix, whatever it looks like")
    add("--rows", type=int, metavar="D", help="lay a series out as a matrix with this many rows")

    add = parser.add_argument_group("other methods at rank 1, for comparison").add_argument
    add("--method", type=str.lower, choices=("global", "grid", "cadzow"), default="global")
    add("--radial-step", type=float, metavar="STEP", help="of the grid (default: 0.01)")
    add("--angular-step-deg", type=float, metavar="DEG", help="of the grid (default: 1)")
    return parser


def _path(name: str) -> Path:
    return Path(name).expanduser()


def _rank(text: str) -> int | str:
    if text.lower() == "auto":
        return "auto"
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a whole number from 1")
    return int(text)
