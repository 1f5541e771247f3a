"""``evalframe estimate``: how many sources a user's file holds, and where."""

import argparse
import re
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

from evalframe.cli._file_options import add_file_options

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
EXAMPLES = """examples:
  evalframe estimate snapshots.npy --axes element,sample --plot spectrum.png
  evalframe estimate snapshots.mat --array circular:0.6 --sources 2 --json
  evalframe estimate packets.npy --schedule slots.csv --signal tone --spacing 0.4
  evalframe estimate rx0.dat rx1.dat rx2.dat rx3.dat --dtype complex64 \\
      --samples 1250:1750 --reference-samples 250:750 --reference-angle 0
"""


def main(argv: list[str]) -> int:
    options = _parser().parse_intermixed_args(_attach_negative_lists(argv))
    plot = None if options.plot is None else _plot_path(options)

    from evalframe.direction_finding import as_json, as_text, family_of, find_directions, spacing_of

    request = _request(options)
    answer = find_directions(request)
    for remark in answer.remarks:
        warnings.warn(remark, stacklevel=1)
    if plot:
        from evalframe.direction_finding import plot_answer

        plot_answer(answer, Path(options.files[0]).name, plot)
    if options.json:
        print(as_json(answer, spacing_of(request)))
    else:
        family = family_of(request)
        array = [] if family.kind == "line" else [family.title]
        if family.is_spaced:
            array.append(f"spacing {spacing_of(request):g} wavelengths")
        print(as_text(answer, ", ".join(array)))
        if plot:
            print(f"\nPlot: {plot}")
    return 0


def _request(options: argparse.Namespace) -> Any:
    from evalframe.direction_finding import Request, SnapshotOptions

    def filled(record: Any) -> dict[str, Any]:
        return {
            each.name: vars(options)[each.name] for each in fields(record) if each.name in options
        }

    given = filled(Request)
    if options.method:
        given["methods"] = list(
            dict.fromkeys(n for each in options.method for n in _split(each) or [""])
        )
    if options.elevations and len(options.elevations) == 1:
        (given["elevations"],) = options.elevations
    return Request(**given, snapshots=SnapshotOptions(**filled(SnapshotOptions)))


def _plot_path(options: argparse.Namespace) -> Path:
    path = Path(options.plot).expanduser()
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise ValueError(f"--plot {path} must end in {', '.join(PLOT_SUFFIXES)}")
    inputs = [Path(name).expanduser() for name in options.files + (options.reference or [])]
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise ValueError(f"--plot {path} would overwrite the input; choose another name")
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evalframe estimate",
        description="Count the sources in a recording, and give their directions in degrees. It\n"
        "takes snapshots, a switched receiver's packets, or matrices of RF chain by window.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="one file, or one for each element")
    add("--sources", type=_sources, metavar="N|auto", help="how many (default: count them)")
    add(
        "--array",
        metavar="KIND|FILE",
        help="line (the default), rectangular[:ROWS], circular[:RADIUS], nested, coprime, "
        "or a table of x, y and z in wavelengths",
    )
    add("--spacing", type=float, metavar="WAVELENGTHS", help="between elements (default: 0.5)")
    add(
        "--sector",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="azimuths to search (default: all that the array tells apart)",
    )
    add(
        "--elevations",
        type=float,
        nargs="+",
        metavar="DEG",
        help="LOW HIGH to search, or one known (default: searched, except on a line)",
    )
    add(
        "--schedule",
        metavar="FILE",
        help="of a switched receiver: a table with the columns element and time",
    )
    add(
        "--signal",
        choices=("tone", "constant", "free"),
        help="what the sources send during a packet",
    )
    add(
        "--method",
        action="append",
        metavar="NAME,...",
        help="shown beside the answer (default on a line: the paper's seven)",
    )
    add(
        "--dead", type=_elements, default=(), metavar="I,...", help="left out; ROW:COLUMN in a grid"
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw the spectrum and the angle over time: .png, .pdf or .svg",
    )
    add("--json", action="store_true", help="print one JSON object")

    add = add_file_options(parser).add_argument
    add("--matrix", action="store_true", help="the file holds matrices, of shape (..., D, W)")
    add(
        "--axes", type=_split, metavar="NAME,...", help="it holds snapshots, such as element,sample"
    )

    add = parser.add_argument_group("snapshots").add_argument
    add("--samples", type=_range, metavar="START:STOP", help="those to use; STOP is left out")
    add("--channels", type=_count, metavar="N", help="elements that take turns in one raw file")
    add("--ports", type=_ports, metavar="I,...", help="in physical order; / starts a new row")
    add("--polarisation", type=str.upper, choices=("A", "B"), help="of a Sounder trace")
    add("--along", choices=("rows", "columns"), help="lines of a rectangular array (default: rows)")
    add("--rf-chains", type=_count, metavar="D", help="default: half the elements")
    add("--windows", choices=("snapshot", "aligned", "recorded"), help="default: snapshot")
    add("--window-step", type=_count, metavar="N", help="snapshots apart (default: at random)")

    add = parser.add_argument_group("calibration of snapshots").add_argument
    add("--reference", action="append", metavar="FILE", help="stored like FILE; once for each file")
    add("--reference-samples", type=_range, metavar="START:STOP", help="in it, or else in FILE")
    add("--reference-angle", type=float, metavar="DEG", help="its angle from the line's broadside")
    add("--gains", action="store_true", help="also even out the gains that the reference shows")
    add("--phases", type=_phases, metavar="DEG,...", help="what each element adds, if known")
    return parser


def _attach_negative_lists(argv: list[str]) -> list[str]:
    """argparse would take the value in ``--phases -10,20`` for a flag."""
    attached: list[str] = []
    for argument in argv:
        if attached[-1:] == ["--phases"] and re.match(r"-[\d.]", argument):
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def _split(text: str) -> list[str]:
    return [part for part in re.split(r"[,\s]+", text.strip("[] ")) if part]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def _sources(text: str) -> int | None:
    return None if text.lower() == "auto" else _count(text)


def _range(text: str) -> tuple[int, int | None]:
    found = re.fullmatch(r"(\d*)[:,](\d*)", text.strip("[] ").replace(" ", ""))
    if not found or (found[2] and int(found[2]) <= int(found[1] or 0)):
        raise argparse.ArgumentTypeError(f"expected START:STOP, such as 100:600, got {text!r}")
    return int(found[1] or 0), int(found[2]) if found[2] else None


def _elements(text: str) -> tuple[int | tuple[int, int], ...]:
    found = [re.fullmatch(r"(\d+)(?::(\d+))?", part) for part in _split(text)]
    if not all(found):
        raise argparse.ArgumentTypeError(f"expected indices (0,3) or pairs (0:2,4:7), got {text!r}")
    return tuple((int(f[1]), int(f[2])) if f[2] else int(f[1]) for f in found if f)


def _rows(text: str, number: str, example: str) -> list[list[str]]:
    rows = [_split(row) for row in text.split("/")]
    is_grid = len(set(map(len, rows))) == 1 and rows[0]
    if not is_grid or not all(re.fullmatch(number, cell) for row in rows for cell in row):
        raise argparse.ArgumentTypeError(f"expected a list such as {example}, got {text!r}")
    return rows


def _ports(text: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, row)) for row in _rows(text, r"\d+", "0,2,1,3 or 0,1,2/3,4,5"))


def _phases(text: str) -> tuple[tuple[float, ...], ...]:
    rows = _rows(text, r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", "0,-12.5,40,7")
    return tuple(tuple(map(float, row)) for row in rows)
