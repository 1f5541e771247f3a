"""``evalframe estimate``: how many sources a user's file holds, and where."""

import argparse
import warnings
from pathlib import Path

from evalframe.cli._recording_options import (
    add_recording_options,
    attach_negative_lists,
    positive_count,
    recording_spec,
    split_list,
)

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
EXAMPLES = """examples:
  evalframe estimate snapshots.npy --axes element,sample --plot spectrum.png
  evalframe estimate snapshots.mat --array circular:0.6 --sources 2 --json
  evalframe estimate packets.npy --schedule slots.csv --signal tone --spacing 0.4
  evalframe estimate talk.wav --array microphones.csv --speed 343
  evalframe estimate rx0.dat rx1.dat rx2.dat rx3.dat --dtype complex64 \\
      --samples 1250:1750 --reference-samples 250:750 --reference-angle 0
"""


def main(argv: list[str]) -> int:
    options = _parser().parse_intermixed_args(attach_negative_lists(argv))
    plot = None if options.plot is None else _plot_path(options)
    if options.elevations and len(options.elevations) == 1:
        (options.elevations,) = options.elevations

    # Imported late, so that --help is quick.
    from evalframe.cli._estimate._answer import find_answer
    from evalframe.cli._estimate._input import Recorded, read_input
    from evalframe.cli._estimate._wording import as_json, as_text
    from evalframe.doa import built_in

    for name in options.method or ():
        built_in(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        spec = recording_spec(options, options.files)
        data = read_input(spec, options)
        reading = len(caught)
        answer = find_answer(data, options)
    remarks = [str(each.message) for each in caught]
    remarks = list(dict.fromkeys([*remarks[:reading], *answer.found.warnings, *remarks[reading:]]))
    for remark in remarks:
        warnings.warn(remark, stacklevel=1)
    if plot:
        from evalframe.cli._estimate._plot import plot_answer

        plot_answer(answer, data, Path(options.files[0]).name, plot)
    skipped = data.recording.usable.skipped if isinstance(data, Recorded) else 0
    print(as_json(answer, spec, remarks, skipped) if options.json else as_text(answer, spec))
    if plot and not options.json:
        print(f"\nPlot: {plot}")
    return 0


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
        "takes snapshots or their covariance, a switched receiver's packets, matrices of RF\n"
        "chain by window, and wideband recordings such as audio.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="one file, or one for each element")
    add("--sources", type=_sources, metavar="N|auto", help="how many (default: count them)")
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
        metavar="FILE|NAME",
        help="of a switched receiver: a table of element and time, or bluetooth[:ELEMENTS]",
    )
    add(
        "--signal",
        choices=("tone", "constant", "free"),
        help="what the sources send during a packet",
    )
    add(
        "--frequencies",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="between which a tone lies, in cycles per unit of the schedule's time",
    )
    add(
        "--covariance",
        type=positive_count,
        metavar="N",
        help="the file holds the covariance of N snapshots",
    )
    add(
        "--method",
        action="extend",
        type=lambda text: split_list(text) or [""],
        metavar="NAME,...",
        help="shown beside the answer (default for one source on a line: the paper's seven)",
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw the spectrum and the angle over time: .png, .pdf or .svg",
    )
    add("--json", action="store_true", help="print one JSON object")
    add_recording_options(parser)

    add = parser.add_argument_group("wideband recordings, such as audio").add_argument
    add("--speed", type=float, metavar="M/S", help="343 for sound in air; lengths are then metres")
    add("--band", type=float, nargs=2, metavar=("LOW", "HIGH"), help="in Hz (default: no aliases)")
    add("--sample-rate", type=float, metavar="HZ", help="where the file does not tell")
    add("--carrier", type=float, metavar="HZ", help="of IQ samples, where the file does not tell")

    add = parser.add_argument_group("sliding windows, for the paper's methods").add_argument
    add("--matrix", action="store_true", help="the file holds matrices, of shape (..., D, W)")
    add("--along", choices=("rows", "columns"), help="lines of a rectangular array (default: rows)")
    add("--rf-chains", type=positive_count, metavar="D", help="default: half the elements")
    add("--windows", choices=("snapshot", "aligned", "recorded"), help="default: snapshot")
    add(
        "--window-step",
        type=positive_count,
        metavar="N",
        help="snapshots apart (default: at random)",
    )
    return parser


def _sources(text: str) -> int | None:
    return None if text.lower() == "auto" else positive_count(text)
