"""The spectrum over angle with the sources marked, and the strongest source's angle over time."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from evalframe.analysis import styles_of
from evalframe.cli._estimate._answer import Answer
from evalframe.direction_finding import Covariance, Measured, element_covariance
from evalframe.doa import objective_over_angle, spectrum

GRID_POINTS = 1441
MOST_CURVES = 16  # the matrices whose curves are averaged
MOST_CURVE_ENTRIES = 2**14
NORM_ORDERS = {"l2": 2, "l1": 1}
DYNAMIC_RANGE_DB = 50


def plot_answer(answer: Answer, title: str, path: Path) -> None:
    finding, fitted = answer.finding, answer.fitted
    has_course = np.isfinite(finding.track.angle_deg).sum() > 1
    figure = Figure(figsize=(8, 6.5 if has_course else 4), layout="constrained")
    top, *rest = figure.subplots(1 + has_course, squeeze=False)[:, 0]
    if isinstance(fitted, Covariance):
        _draw_spectra(top, fitted, finding.count)
    elif fitted.scene.is_paper:
        _draw_misfits(top, fitted, list(answer.methods.medians.values()))
    else:
        _draw_spectra(top, element_covariance(fitted), 0)
    marks = {"colors": "0.3", "linestyles": "dotted"}
    for angle in finding.sources.angle_deg:
        label = f"source at {angle:z.2f}\N{DEGREE SIGN}"
        top.vlines(angle, 0, 1, transform=top.get_xaxis_transform(), label=label, **marks)
    top.set(xlabel="Azimuth (degrees)", xlim=answer.scene.sector)
    top.set_title(title, parse_math=False)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for course in rest:
        course.plot(finding.track.position, finding.track.angle_deg, "o", markersize=4)
        course.hlines(
            finding.sources.angle_deg, 0, 1, transform=course.get_yaxis_transform(), **marks
        )
        unit = "Snapshot" if isinstance(fitted, Covariance) else "Packet or matrix"
        course.set(xlabel=unit, ylabel="Strongest source (degrees)")
        course.set_xlim(0, finding.track.position[-1] + finding.track.position[0])
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def _draw_spectra(axes: Axes, covariance: Covariance, sources: int) -> None:
    """With elevation, the highest value over it."""
    x, scene = covariance.as_measurement()
    labels = {"bartlett": "Beamformer"} | ({"music": "MUSIC"} if 0 < sources <= x.shape[1] else {})
    for method, label in labels.items():
        angles, values = spectrum(
            x,
            method,
            max(1, sources),
            scene.array,
            sector=scene.sector,
            elevations=scene.elevations,
        )
        highest = values.reshape(-1, len(angles)).max(axis=0).clip(10 ** (-DYNAMIC_RANGE_DB / 10))
        axes.plot(angles, 10 * np.log10(highest), label=label)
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
