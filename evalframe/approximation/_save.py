"""Where and how a fit is saved. No format here holds a pickle."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from evalframe.approximation._answer import Answer
from evalframe.approximation._report import settings
from evalframe.lowrank import ExponentialFit

SUFFIXES = {"--out": (".npz", ".mat", ".npy", ".csv"), "--plot": (".png", ".pdf", ".svg", ".jpg")}


def check_target(flag: str, target: Path, inputs: list[Path]) -> None:
    """Refuse a bad place before any work is done."""
    # A folder that is yet to be made can hide an input from `exists`: new/../input.npy.
    place = Path(os.path.realpath(target))
    if place.is_dir():
        raise ValueError(f"{flag} {target} is a folder; name a file")
    for source in inputs:
        if place.exists() and source.exists() and place.samefile(source):
            raise ValueError(f"the fit would overwrite the input {source}; give another {flag}")
    if target.suffix.lower() not in SUFFIXES[flag]:
        raise ValueError(f"{flag} {target} must end in one of {', '.join(SUFFIXES[flag])}")
    folder = next(parent for parent in place.parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"cannot save the fit in {folder}; give another {flag}")


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to. An earlier file is replaced only once the new one is whole."""
    place = target.resolve()
    place.parent.mkdir(parents=True, exist_ok=True)
    partial = place.with_name(f".partial-{os.getpid()}{target.suffix.lower()}")
    try:
        yield partial
        partial.replace(place)
    finally:
        partial.unlink(missing_ok=True)


def save_answer(answer: Answer, path: Path) -> None:
    fit = answer.fit
    whole = vars(fit) | settings(answer)
    if answer.series:
        whole["time"] = answer.series.time
    values = fit.series if isinstance(fit, ExponentialFit) else fit.matrix
    if path.suffix == ".npz":
        np.savez(path, **whole)
    elif path.suffix == ".mat":
        from scipy.io import savemat

        # A variable named `error` or `norm` would hide MATLAB's function of that name.
        savemat(path, {"fit": whole})
    elif path.suffix == ".npy":
        np.save(path, values, allow_pickle=False)
    else:
        with path.open("w", encoding="ascii") as file:
            rows = values.tolist()
            if values.ndim == 1:
                print("time,fit", file=file)
                rows = zip(whole["time"].tolist(), rows, strict=True)
            for row in rows:
                print(*(repr(value).strip("()") for value in row), sep=",", file=file)
