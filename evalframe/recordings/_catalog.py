"""Datasets by name: where their descriptors are, and the bundled synthetic recording."""

import shlex
import shutil
import tempfile
import weakref
from pathlib import Path

import numpy as np

from evalframe._base import bundled_folder, unknown_name
from evalframe.model import Array
from evalframe.recordings._yaml import read_yaml, scalars
from evalframe.simulation import complex_normal, stream

LOCAL_FOLDER = Path("datasets")
SUFFIXES = (".yaml", ".yml")


def named_descriptors() -> dict[str, Path]:
    """``NAME.yaml`` and ``NAME/dataset.yaml``. A local one hides a bundled one of its name."""
    found = {}
    for folder in (bundled_folder("datasets"), LOCAL_FOLDER):
        for suffix in reversed(SUFFIXES):
            found.update({path.parent.name: path for path in folder.glob(f"*/dataset{suffix}")})
            found.update({path.stem: path for path in folder.glob(f"[!.]*{suffix}")})
    return dict(sorted(found.items()))


def find_descriptor(dataset: str) -> Path:
    path, named = Path(dataset).expanduser(), named_descriptors()
    if dataset in named:
        return named[dataset]
    for candidate in (path, *(path / f"dataset{suffix}" for suffix in SUFFIXES)):
        if candidate.is_file():
            if candidate.suffix.lower() not in (*SUFFIXES, ".json", ".txt", ""):
                raise ValueError(
                    f"dataset={dataset} must name a YAML descriptor that lists recordings and "
                    f"their true angles; for the angle in one file, run `evalframe estimate`"
                )
            return candidate
    if path.is_dir():
        raise ValueError(f"the folder {path} has no dataset.yaml; name the descriptor itself")
    if len(path.parts) > 1:
        raise ValueError(f"the descriptor {path} does not exist")
    raise ValueError(f"{unknown_name('dataset', dataset, named)} (or give a descriptor's path)")


def describe_descriptor(path: Path) -> str:
    """Its ``description``, or else its opening comment."""
    try:
        root, lines = read_yaml(path)
        given = [value.text() for value in scalars(root) if value.key == "description"]
    except (ValueError, OSError) as error:
        return f"cannot be read: {error}"
    comment = lines[0].lstrip("# ") if lines[0].startswith("#") else f"described in {path}"
    return " ".join((given[0] if given else comment).split())


def how_to_edit(path: Path) -> str:
    """An installed package's own files are no place for a user's settings."""
    local = LOCAL_FOLDER / path.name
    is_bundled = path.resolve().parent == bundled_folder("datasets").resolve()
    if not is_bundled or local.resolve() == path.resolve():
        return f"Replace each ??? in {path}; its comments explain the keys."
    return (
        "Make your own copy, which is then used instead, and replace each ??? in it:\n"
        f"  mkdir -p {LOCAL_FOLDER} && cp {shlex.quote(str(path))} {local}"
    )


# The paper gives the array's size and the azimuth. The rest is this project's choice, and
# datasets/uav_synthetic.yaml must describe it.
ROWS, COLUMNS, SPACING = 5, 8, 0.5
AZIMUTH_DEG = -9.64
DEAD = ((0, 2), (2, 5), (3, 7))
SNR_DB = 20
REFERENCE_SNAPSHOTS, SOURCE_SNAPSHOTS = 1000, 5000
# Rounding to a converter's steps makes the file the same on every machine.
NOISE_STEPS = 100


def write_uav(folder: Path) -> None:
    """A reference at broadside, then the source, through receivers of unknown phase."""
    rng = stream(0, "synthetic uav")
    angles = np.repeat([0.0, AZIMUTH_DEG], [REFERENCE_SNAPSHOTS, SOURCE_SNAPSHOTS])
    signal = 10 ** (SNR_DB / 20) * np.exp(2j * np.pi * rng.random(len(angles)))
    receivers = np.exp(2j * np.pi * rng.random((ROWS, COLUMNS, 1)))
    receivers[tuple(zip(*DEAD, strict=True))] = 0
    clean = receivers * Array.line(COLUMNS, SPACING).steering(angles).T * signal
    samples = NOISE_STEPS * (clean + complex_normal(rng, clean.shape))
    pairs = np.stack([samples.real, samples.imag], axis=-1)
    np.save(folder / "hover.npy", pairs.round().astype("<i2"))


GENERATORS = {"uav": write_uav}


class Generated:
    """A temporary folder with a generator's files, which is removed with this object."""

    def __init__(self, generator: str) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="evalframe-synthetic-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)
        GENERATORS[generator](self.folder)
