"""The flags that describe a recording and its array, shared by the commands that open one."""

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from evalframe.cli._file_options import add_file_options

if TYPE_CHECKING:
    from evalframe.recordings import Capture, RecordingSpec, Reference, Responses


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the array").add_argument
    add(
        "--array",
        metavar="KIND|FILE",
        help="line (the default), rectangular[:ROWS], circular[:RADIUS], nested, coprime, "
        "a table of x, y and z in wavelengths, or a file with the array's response",
    )
    add("--spacing", type=float, metavar="WAVELENGTHS", help="between elements (default: 0.5)")
    add("--dead", type=_elements, metavar="I,...", help="left out; ROW:COLUMN in a grid")

    add = add_file_options(parser).add_argument
    add(
        "--axes",
        type=split_list,
        metavar="NAME,...",
        help="it holds snapshots, such as element,sample",
    )
    add("--samples", type=_range, metavar="START:STOP", help="those to use; STOP is left out")
    add(
        "--channels",
        type=positive_count,
        metavar="N",
        help="elements that take turns in one raw file",
    )
    add("--ports", type=_ports, metavar="I,...", help="in physical order; / starts a new row")
    add("--polarisation", type=str.upper, choices=("A", "B"), help="of a Sounder trace")

    add = parser.add_argument_group("calibration of snapshots").add_argument
    add("--reference", action="append", metavar="FILE", help="stored like FILE; once for each file")
    add("--reference-samples", type=_range, metavar="START:STOP", help="in it, or else in FILE")
    add("--reference-angle", type=float, metavar="DEG", help="its angle from the line's broadside")
    add("--reference-wired", action="store_true", help="it reaches all channels in phase, by wire")
    add("--gains", action="store_true", help="also even out the gains that the reference shows")
    add("--phases", type=_phases, metavar="DEG,...", help="what each element adds, if known")


def recording_spec(options: argparse.Namespace, files: list[str]) -> "RecordingSpec":
    """What the flags of `add_recording_options` say about the recording in these files."""
    from evalframe.model import LineArray, parse_array
    from evalframe.recordings import Capture, Files, RecordingSpec, checked_axes

    stored = Files(_paths(files), options.variable, options.format, options.dtype, options.channels)
    axes = None if options.axes is None else checked_axes([name.lower() for name in options.axes])
    capture = Capture(stored, axes, options.ports, options.polarisation, options.samples)
    family, spacing = (
        parse_array(options.array or "line", speed=getattr(options, "speed", None)),
        {},
    )
    if options.spacing is not None:
        spacing = dict.fromkeys(("rows", "columns"), LineArray(options.spacing).spacing)
    calibration = _calibration(options, capture, 90 if family.kind == "line" else 360)
    dead = options.dead or ()
    return RecordingSpec(capture, array=family, spacing=spacing, dead=dead, calibration=calibration)


def _calibration(
    options: argparse.Namespace, capture: "Capture", widest: float
) -> "Reference | Responses | None":
    from evalframe.recordings import Direction, Reference, Responses

    angle = options.reference_angle
    if not (options.reference or options.reference_samples):
        if angle is not None or options.gains or options.reference_wired:
            raise ValueError("say where the reference is, with --reference or --reference-samples")
        return Responses(options.phases) if options.phases else None
    if options.phases:
        raise ValueError("give either --phases or a reference, not both")
    if options.reference_wired and angle is not None:
        raise ValueError(
            "a wired reference has no angle; drop --reference-angle or --reference-wired"
        )
    if not (options.reference_wired or (angle is not None and abs(angle) <= widest)):
        raise ValueError(
            f"a reference needs --reference-angle, from -{widest} to {widest} degrees, or "
            "--reference-wired if it is fed to all channels in phase"
        )
    if options.reference:
        capture = replace(capture, files=replace(capture.files, paths=_paths(options.reference)))
    along_columns = getattr(options, "along", None) == "columns"
    direction = None if angle is None else Direction(*(0.0, angle) if along_columns else (angle,))
    return Reference(replace(capture, samples=options.reference_samples), direction, options.gains)


def _paths(names: list[str]) -> tuple[Path, ...]:
    return tuple(Path(name).expanduser() for name in names)


def attach_negative_lists(argv: list[str]) -> list[str]:
    """argparse would take the value in ``--phases -10,20`` for a flag."""
    attached: list[str] = []
    for argument in argv:
        if attached[-1:] == ["--phases"] and re.match(r"-[\d.]", argument):
            attached[-1] += f"={argument}"
        else:
            attached.append(argument)
    return attached


def split_list(text: str) -> list[str]:
    return [part for part in re.split(r"[,\s]+", text.strip("[] ")) if part]


def positive_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def _range(text: str) -> tuple[int, int | None]:
    found = re.fullmatch(r"(\d*)[:,](\d*)", text.strip("[] ").replace(" ", ""))
    if not found or (found[2] and int(found[2]) <= int(found[1] or 0)):
        raise argparse.ArgumentTypeError(f"expected START:STOP, such as 100:600, got {text!r}")
    return int(found[1] or 0), int(found[2]) if found[2] else None


def _elements(text: str) -> tuple[int | tuple[int, int], ...]:
    found = [re.fullmatch(r"(\d+)(?::(\d+))?", part) for part in split_list(text)]
    if not all(found):
        raise argparse.ArgumentTypeError(f"expected indices (0,3) or pairs (0:2,4:7), got {text!r}")
    return tuple((int(f[1]), int(f[2])) if f[2] else int(f[1]) for f in found if f)


def _rows(text: str, number: str, example: str) -> list[list[str]]:
    rows = [split_list(row) for row in text.split("/")]
    is_grid = len(set(map(len, rows))) == 1 and rows[0]
    if not is_grid or not all(re.fullmatch(number, field) for row in rows for field in row):
        raise argparse.ArgumentTypeError(f"expected a list such as {example}, got {text!r}")
    return rows


def _ports(text: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, row)) for row in _rows(text, r"\d+", "0,2,1,3 or 0,1,2/3,4,5"))


def _phases(text: str) -> tuple[tuple[float, ...], ...]:
    rows = _rows(text, r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d\d?)?", "0,-12.5,40,7")
    return tuple(tuple(map(float, row)) for row in rows)
