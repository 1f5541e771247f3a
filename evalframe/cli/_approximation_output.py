"""A fit as text, as JSON, as a figure and as a saved file. No format here holds a pickle."""

import cmath
import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from evalframe.cli._approximation import Approximation
from evalframe.lowrank import ExponentialFit, LowRankFit, Rank1Fit
from evalframe.readers import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FREQUENCY_UNITS = {"s": "Hz", "ms": "kHz", "us": "MHz", "ns": "GHz", "ps": "THz"}
_MOST_MARKERS = 2000  # beyond so many samples, the data are a line
SUFFIXES = {"--out": (".npz", ".mat", ".npy", ".csv"), "--plot": (".png", ".pdf", ".svg", ".jpg")}


def settings(answer: Approximation) -> dict[str, Any]:
    """What was fitted, for JSON and for the saved file."""
    names = ["norm", "real"]
    if not isinstance(answer.fit, ExponentialFit):
        names = ["structure", *names, "method"]
    found = {name: getattr(answer.options, name) for name in names} | {"rank": answer.rank}
    if answer.series is not None:
        found |= {"time_unit": answer.series.unit, "time_origin": answer.time_origin}
    return found


def as_json(answer: Approximation, saved: Path) -> str:
    """A complex number is a pair, and what is infinite or unknown is null."""
    fit, found = answer.fit, dict[str, Any]()
    if isinstance(fit, Rank1Fit):
        found = {"z": _pair(fit.z), "c": _pair(fit.c)}
    elif isinstance(fit, LowRankFit):
        found = {"z": [_pair(z) for z in fit.z]}
    elif answer.options.offset:
        stderr = fit.offset_stderr if math.isfinite(fit.offset_stderr) else None
        offset = _pair(complex(fit.offset)) if np.iscomplexobj(fit.offset) else fit.offset
        found = {"offset": offset, "offset_stderr": stderr}
    if answer.series is not None:
        found["components"] = [
            {name: value if math.isfinite(value) else None for name, value in asdict(each).items()}
            for each in answer.components
        ]
    shape = fit.series.shape if isinstance(fit, ExponentialFit) else fit.matrix.shape
    found |= {"error": fit.error, "explained": answer.explained, **settings(answer)}
    return json.dumps(found | {"shape": shape, "saved": str(saved)}, allow_nan=False)


def _pair(number: complex) -> list[float] | None:
    return None if cmath.isinf(number) else [number.real, number.imag]


def as_text(answer: Approximation, saved: Path) -> str:
    fit, options = answer.fit, answer.options
    chosen = " (the rank is chosen from the data)" if options.rank == "auto" else ""
    if isinstance(fit, ExponentialFit):
        lines = [f"Rank-{answer.rank} fit of {np.isfinite(answer.data).sum():,} samples{chosen}"]
    else:
        rows, columns = fit.matrix.shape
        shape = f"a {rows} x {columns} matrix{chosen}"
        lines = [f"Rank-{answer.rank} {options.structure.title()} fit of {shape}"]
    if isinstance(fit, Rank1Fit):
        note = "" if options.real else _polar(fit.z)
        if fit.c == 0:
            note = "  (the fit is zero)"
        lines += [f"z      {_pole(fit.z)}{note}", f"c      {fit.c:.10g}"]
    elif isinstance(fit, LowRankFit):
        lines += [f"z      {_pole(z)}{_polar(z)}" for z in fit.z]
    if answer.series is not None:
        lines += ["", *_component_table(answer, answer.series), ""]
    if isinstance(fit, ExponentialFit) and options.offset:
        lines.append(f"offset {_with_error(fit.offset, fit.offset_stderr)}")
    explained = f"explains {_percent(answer.explained)} of the energy"
    lines += [f"error  {fit.error:.10g}  ({options.norm.upper()}); {explained}", f"saved  {saved}"]
    return "\n".join(lines)


def _pole(z: complex) -> str:
    return "infinity" if cmath.isinf(z) else f"{z:.10g}"


def _polar(z: complex) -> str:
    if not 0 < abs(z) < math.inf:
        return ""
    return f"  (modulus {abs(z):.10g}, phase {cmath.phase(z):.10g} rad)"


def _percent(share: float) -> str:
    """With enough digits to show what is left."""
    digits = min(max(1, math.ceil(-math.log10(max(abs(1 - share), 1e-9))) - 1), 4)
    return f"{100 * share:.{digits}f}%"


def _component_table(answer: Approximation, series: Series) -> list[str]:
    unit = series.unit or "unit of time"
    hertz = FREQUENCY_UNITS.get(unit, f"cycles/{unit}")
    rows = [[f"frequency ({hertz})", f"decay (1/{unit})", "amplitude", "phase (rad)", "share"]]
    rows += [
        [
            _with_error(each.frequency, each.frequency_stderr),
            _with_error(each.decay, each.decay_stderr),
            f"{each.amplitude:.6g}",
            f"{each.phase:z.4f}",
            f"{100 * each.share:.4g}%",
        ]
        for each in answer.components
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    wave = "cos(2 pi frequency t + phase)"
    if np.iscomplexobj(answer.fitted):
        wave = "exp(j (2 pi frequency t + phase))"
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    lines.append(f"Each is amplitude exp(-decay t) {wave}.")
    if answer.time_origin:
        lines.append(f"t counts from the first time, {answer.time_origin:.15g}.")
    return [f"Fitted: {series.origin}", *lines] if series.origin else lines


def _with_error(value: complex, stderr: float) -> str:
    """At least six digits, and those that the standard error reaches."""
    if not stderr > 0:
        return f"{value:.6g}"
    reached = math.ceil(math.log10(max(abs(value) / stderr, 1))) + 1
    return f"{value:.{min(max(6, reached), 12)}g} +- {stderr:.2g}"


def plot_answer(answer: Approximation, title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5), layout="constrained")
    if answer.series is None:
        _draw_matrices(figure, answer)
    else:
        _draw_series(figure, answer, answer.series)
    figure.suptitle(f"{title}: rank {answer.rank}, {answer.options.norm.upper()}", parse_math=False)
    figure.savefig(path, dpi=150)


def _draw_series(figure: "Figure", answer: Approximation, series: Series) -> None:
    """A complex series has a column of panels for each part."""
    is_complex = np.iscomplexobj(answer.data) or np.iscomplexobj(answer.fitted)
    parts = {"Real part": np.real, "Imaginary part": np.imag} if is_complex else {"": np.real}
    panels = figure.subplots(
        2, len(parts), sharex=True, sharey="row", height_ratios=[3, 1], squeeze=False
    )
    time, counted = series.time - answer.time_origin, np.isfinite(answer.data)
    style = "." if len(time) <= _MOST_MARKERS else "-"
    since = f" since {answer.time_origin:.15g}" if answer.time_origin else ""
    unit = f" ({series.unit})" if series.unit else ""
    for (name, part), (above, below) in zip(parts.items(), panels.T, strict=True):
        data, fitted = part(answer.data[counted]), part(answer.fitted)
        above.plot(time[counted], data, style, color="0.55", markersize=4, label="Data")
        above.plot(time, fitted, color="C0", linewidth=1, label="Fit")
        below.plot(
            time[counted], data - fitted[counted], style, color="C3", markersize=3, linewidth=0.5
        )
        above.set_title(name)
        below.set_xlabel(f"Time{since}{unit}", parse_math=False)
    for axes in panels.flat:
        axes.grid(alpha=0.3)
    panels[0, 0].set_ylabel("Value")
    panels[1, 0].set_ylabel("Residual")
    panels[0, -1].legend(loc="upper right")


def _draw_matrices(figure: "Figure", answer: Approximation) -> None:
    matrices = {"Data": answer.data, "Fit": answer.fitted, "Residual": answer.data - answer.fitted}
    largest = np.nanmax(np.abs(answer.data))
    for axes, (name, matrix) in zip(figure.subplots(1, 3), matrices.items(), strict=True):
        image = axes.imshow(np.abs(matrix), aspect="auto", vmin=0, vmax=largest)
        axes.set(title=name, xlabel="Column", ylabel="Row")
    figure.colorbar(image, ax=figure.axes, label="Modulus")


def check_target(flag: str, target: Path, inputs: list[Path]) -> None:
    """Refuse a bad place before any work is done."""
    # A folder that is yet to be made can hide an input from `exists`: new/../input.npy.
    place = Path(os.path.realpath(target))
    if place.is_dir():
        raise ValueError(f"{flag} {target} is a folder; name a file")
    for file in inputs:
        if place.exists() and file.exists() and place.samefile(file):
            raise ValueError(f"the fit would overwrite the input {file}; give another {flag}")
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


def save_answer(answer: Approximation, path: Path) -> None:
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
