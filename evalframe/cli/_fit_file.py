"""Where and how ``evalframe approximate`` saves its fit. No format here holds a pickle."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from evalframe.lowrank._fit import Rank1Fit

SUFFIXES = (".npz", ".mat", ".npy", ".csv")


def check_target(target: Path, inputs: list[Path]) -> None:
    """Refuse a bad place before any work is done."""
    # A folder that is yet to be made can hide an input from `exists`: new/../input.npy.
    place = Path(os.path.realpath(target))
    if place.is_dir():
        raise ValueError(f"--out {target} is a folder; name a file")
    for source in inputs:
        if place.exists() and source.exists() and place.samefile(source):
            raise ValueError(f"the fit would overwrite the input {source}; give another --out")
    if target.suffix.lower() not in SUFFIXES:
        raise ValueError(f"--out {target} must end in one of {', '.join(SUFFIXES)}")
    folder = next(parent for parent in place.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"cannot save the fit in {folder}; give another --out")


def save_fit(fit: "Rank1Fit", settings: dict[str, Any], target: Path) -> None:
    """An earlier file is replaced only once the new one is whole."""
    place = target.resolve()
    place.parent.mkdir(parents=True, exist_ok=True)
    partial = place.with_name(f".partial-{os.getpid()}{target.suffix.lower()}")
    try:
        _write(fit, settings, partial)
        partial.replace(place)
    finally:
        partial.unlink(missing_ok=True)


def _write(fit: "Rank1Fit", settings: dict[str, Any], path: Path) -> None:
    import numpy as np

    if path.suffix == ".npz":
        np.savez(path, **vars(fit), **settings)
    elif path.suffix == ".mat":
        from scipy.io import savemat

        # A variable named `error` or `norm` would hide MATLAB's function of that name.
        savemat(path, {"fit": vars(fit) | settings})
    elif path.suffix == ".npy":
        np.save(path, fit.matrix, allow_pickle=False)
    else:
        with path.open("w", encoding="ascii") as file:
            for row in fit.matrix:
                print(*(repr(value).strip("()") for value in row.tolist()), sep=",", file=file)
