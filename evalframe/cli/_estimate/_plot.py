"""The spectrum over angle with the sources marked, and the strongest source's angle over time."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from evalframe.analysis import styles_of
from evalframe.cli._estimate._answer import Answer, pooled_measurement
from evalframe.cli._estimate._input import Measured
from evalframe.doa import Finding, Spectrum, objective_over_angle, spectrum, track_of

GRID_POINTS = 1441
MOST_CURVES = 16  # the matrices whose curves are averaged
MOST_CURVE_ENTRIES = 2**14
NORM_ORDERS = {"l2": 2, "l1": 1}
DYNAMIC_RANGE_DB = 50


def plot_answer(answer: Answer, data: object, title: str, path: Path) -> None:
    basis, angles, course = answer.basis, answer.found.angle_deg, np.empty(0)
    if isinstance(basis, Finding) and basis.pooled and basis.pooled.segments is not None:
        course = track_of(basis.pooled, basis.scene)[0]
    has_course = np.isfinite(course).sum() > 1
    figure = Figure(figsize=(8, 6.5 if has_course else 4), layout="constrained")
    top, *rest = figure.subplots(1 + has_course, squeeze=False)[:, 0]
    if isinstance(data, Measured) and data.scene.is_paper:
        _draw_misfits(top, data, list(answer.medians.values()))
    elif isinstance(basis, Finding):
        _draw_spectra(top, basis)
    elif basis.spectrum:
        _draw_spectrum(top, basis.spectrum, basis.method)
    marks = {"colors": "0.3", "linestyles": "dotted"}
    for angle in angles:
        label = f"source at {angle:z.2f}\N{DEGREE SIGN}"
        top.vlines(angle, 0, 1, transform=top.get_xaxis_transform(), label=label, **marks)
    top.set(xlabel="Azimuth (degrees)", xlim=answer.scene.sector)
    top.set_title(title, parse_math=False)
    if top.get_legend_handles_labels()[0]:
        top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for axes in rest:
        axes.plot(100 * (np.arange(len(course)) + 0.5) / len(course), course, "o", markersize=4)
        axes.hlines(angles, 0, 100, **marks)
        axes.set(
            xlabel="Time (% of the recording)", ylabel="Strongest source (degrees)", xlim=(0, 100)
        )
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def _draw_spectra(axes: Axes, finding: Finding) -> None:
    if finding.pooled is None:
        return
    (x,), scene, count = pooled_measurement(finding).values, finding.scene, len(finding.sources)
    labels = {"bartlett": "Beamformer"} | ({"music": "MUSIC"} if 0 < count <= finding.rank else {})
    field: dict[str, Any] = {"sector": scene.sector, "elevations": scene.elevations}
    for method, label in labels.items():
        _draw_spectrum(axes, spectrum(x, method, max(1, count), scene.array, **field), label)


def _draw_spectrum(axes: Axes, found: Spectrum, label: str) -> None:
    """With elevation, the highest value over it."""
    highest = found.values.reshape(-1, len(found.angle_deg)).max(axis=0)
    axes.plot(
        found.angle_deg, 10 * np.log10(highest.clip(10 ** (-DYNAMIC_RANGE_DB / 10))), label=label
    )
    axes.set(ylabel="Spectrum (dB below its peak)")


def _draw_misfits(axes: Axes, measured: Measured, marked: list[float]) -> None:
    # A large array's dip is narrower than the grid's step.
    grid = np.union1d(np.linspace(*measured.scene.sector, GRID_POINTS), marked)
    most = max(1, min(MOST_CURVES, MOST_CURVE_ENTRIES // measured.values[0].size))
    chosen = np.unique(np.linspace(0, len(measured.values) - 1, most).astype(int))
    styles = styles_of(["hankel_l2", "hankel_l1"])
    for norm in NORM_ORDERS:
        misfit = np.mean([_misfit(measured, index, grid, norm) for index in chosen], axis=0)
        axes.plot(
            grid, misfit, color=styles[f"hankel_{norm}"].color, label=f"{norm.upper()} misfit"
        )
    averaged = f"\nmean of {len(chosen)} matrices" if len(chosen) > 1 else ""
    axes.set(ylabel=f"Misfit over the norm of the data{averaged}", ylim=(0, 1.05))


def _misfit(
    measured: Measured, index: int, grid: NDArray[np.float64], norm: str
) -> NDArray[np.float64]:
    assert measured.mask is not None
    matrix, mask = measured.values[index], measured.mask[index]
    matrix = matrix / np.abs(matrix).max()
    assert measured.scene.line is not None
    errors = objective_over_angle(
        matrix,
        grid,
        norm=norm,
        spacing=measured.scene.line.spacing,
        mask=None if mask.all() else mask,
    )
    return errors / float(np.linalg.norm(matrix.ravel(), NORM_ORDERS[norm]))
