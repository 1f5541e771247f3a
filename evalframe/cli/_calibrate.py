"""``evalframe calibrate``: an array's response, from recordings of known directions."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from evalframe.cli._recording_options import (
    add_recording_options,
    attach_negative_lists,
    recording_spec,
    split_list,
)

if TYPE_CHECKING:
    from evalframe.doa import CalibratedArray
    from evalframe.model import Covariance, Interval
    from evalframe.recordings import Recording

EXAMPLES = """examples:
  evalframe calibrate left.npy front.npy right.npy --angles -40 0 40 \\
      --axes element,sample --output array.npz
  evalframe calibrate --dataset turntable.yaml --model gains --output array.npz
  evalframe estimate new.npy --axes element,sample --array array.npz
"""
# A descriptor says all else about its recordings.
WITH_DATASET = ("dataset", "model", "output", "sector", "array", "spacing")


class Labelled(NamedTuple):
    name: str
    recording: "Recording"
    angle_deg: float
    elevation_deg: float


def main(argv: list[str]) -> int:
    parser = _parser()
    options = parser.parse_intermixed_args(_split_angles(attach_negative_lists(argv)))
    if options.dataset:
        for name, value in vars(options).items():
            if name not in WITH_DATASET and value not in (parser.get_default(name), []):
                given = "FILE" if name == "files" else f"--{name.replace('_', '-')}"
                raise ValueError(
                    f"the descriptor of --dataset says all that {given} would; drop one"
                )
    elif not (options.files and options.angles):
        raise ValueError("give a file for each of the --angles, or a descriptor with --dataset")
    output = options.output and _output_path(options.output)

    from evalframe.doa import calibrate  # imported late, so that --help is quick

    labelled = _from_dataset(options) if options.dataset else _from_files(options)
    names, recordings, angles, elevations = zip(*labelled, strict=True)
    for name, recording in zip(names, recordings, strict=True):
        _check_usable(name, recording, recordings[0])
    array = calibrate(
        [_covariance(recording) for recording in recordings],
        angles,
        recordings[0].array,
        options.model,
        elevation_deg=elevations,
        sector=options.sector or _common_sector(recordings),
    )
    print(_as_text(names, array))
    if output:
        array.save(output)
        print(f"\nSaved {output}. Use it with --array, or with array= in a run or a descriptor.")
        if any(recording.spec.calibration for recording in recordings):
            print("It comes on top of the recordings' reference or phases, so go on giving those.")
    else:
        print("\nNothing was saved; add --output FILE to keep the array.")
    return 0


def _output_path(name: str) -> Path:
    from evalframe.model import is_saved_array

    path = Path(name).expanduser()
    if path.exists() and not is_saved_array(path):
        raise ValueError(f"--output {path} exists, and is no saved array; choose another name")
    if not path.parent.is_dir():
        raise ValueError(f"--output {path} is in a folder that does not exist")
    return path


def _from_files(options: argparse.Namespace) -> list[Labelled]:
    from evalframe.recordings import open_recording

    count, elevations = len(options.angles), options.elevations or [0.0]
    each, left_over = divmod(len(options.files), count)
    if left_over:
        raise ValueError(
            f"{count} angles need {count} files, or as many files for each of them; got "
            f"{len(options.files)}"
        )
    if len(elevations) not in (1, count):
        raise ValueError(f"{count} angles need {count} elevations or one, got {len(elevations)}")
    labelled = []
    for index, angle in enumerate(options.angles):
        files = options.files[index * each : (index + 1) * each]
        recording = open_recording(recording_spec(options, files))
        labelled.append(Labelled(files[0], recording, angle, elevations[index % len(elevations)]))
    return labelled


def _from_dataset(options: argparse.Namespace) -> list[Labelled]:
    from evalframe.model import parse_array
    from evalframe.recordings import Settings, open_dataset

    array = options.array and parse_array(options.array)
    settings = Settings(spacing=options.spacing, array=array, schedule="snapshots", snapshots=1)
    dataset = open_dataset(options.dataset, settings)
    if dataset.sources != 1:
        raise ValueError(f"calibration needs one source in each recording, not {dataset.sources}")
    if dataset.synthetic or dataset.credit:
        print(
            "These recordings are synthetic." if dataset.synthetic else dataset.credit, end="\n\n"
        )
    return [
        Labelled(name, cell.recording, *cell.draws.truth[0]) for name, cell in dataset.cells.items()
    ]


def _check_usable(name: str, recording: "Recording", first: "Recording") -> None:
    if recording.array.speed is not None:
        raise ValueError(f"{name} is wideband, and a calibration holds for one frequency")
    if recording.lines.is_part_of_grid:
        raise ValueError(f"{name} holds a grid of elements; give --array rectangular")
    elements, count = len(recording.array), recording.usable.count
    if recording.spec.capture.axes is None and elements > count > 1:
        raise ValueError(
            f"{name} would be {count} snapshots of {elements} elements; say which is which, with "
            "--axes sample,element or --axes element,sample"
        )
    if recording.array != first.array:
        raise ValueError(f"{name} has other elements than the first recording; calibrate one array")


def _common_sector(recordings: "tuple[Recording, ...]") -> "Interval | None":
    sectors = {recording.spec.sector for recording in recordings}
    return sectors.pop() if len(sectors) == 1 else None


def _covariance(recording: "Recording") -> "Covariance":
    from evalframe.model import Covariance

    weighted = (part[:, 0] * recording.calibration.weights[0] for part in recording.slices())
    count = recording.usable.count
    return Covariance(sum(rows.T @ rows.conj() for rows in weighted) / count, count)


def _as_text(names: tuple[str, ...], array: "CalibratedArray") -> str:
    found, width = array.validation, max(map(len, ("recording", *names)))
    rows = zip(names, found.angle_deg, found.uncalibrated_error_deg, found.error_deg, strict=True)
    return "\n".join(
        [
            "Azimuth errors of ml in degrees, with each direction left out of its calibration:\n",
            f"{'recording':<{width}}    angle  uncalibrated  calibrated",
            *(
                "{:<{}} {:z8.2f} {:z13.2f} {:z11.2f}".format(row[0], width, *row[1:])
                for row in rows
            ),
            f"\n{found}",
        ]
    )


def _split_angles(argv: list[str]) -> list[str]:
    """Turn ``--angles -40,0,40``, which argparse would take for two flags, into ``-40 0 40``."""
    words: list[str] = []
    in_angles = False
    for word in argv:
        flag, _, value = word.partition("=")
        if flag in ("--angles", "--elevations"):
            words, in_angles = [*words, flag, *split_list(value)], True
        else:
            in_angles = in_angles and bool(re.fullmatch(r"[-+\d.,\s\[\]]+", word))
            words += split_list(word) if in_angles else [word]
    return words


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="evalframe calibrate",
        description="Learn an array's gains and coupling from snapshots of one source in known\n"
        "directions. Show the error with each direction left out, beside that of no calibration.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="for each angle in turn: one, or one for each element",
    )
    add("--angles", type=float, nargs="+", metavar="DEG", help="the sources' azimuths")
    add("--elevations", type=float, nargs="+", metavar="DEG", help="one, or one each (default: 0)")
    add("--dataset", metavar="NAME|FILE", help="a descriptor, in place of files and angles")
    add("--model", choices=("coupling", "gains"), default="coupling", help="default: coupling")
    add("--output", metavar="FILE", help="where to save the array, such as array.npz")
    add(
        "--sector",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="azimuths to search (default: all that the array tells apart)",
    )
    add_recording_options(parser)
    return parser
