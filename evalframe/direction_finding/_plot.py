"""The misfit of a plane wave over angle, with each method's estimate marked."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from evalframe.analysis.figures._style import styles_of
from evalframe.direction_finding._input import Input
from evalframe.doa._fits._objective import objective_over_angle
from evalframe.doa._line import LineArray

GRID_POINTS = 1441
MOST_CURVES = 16  # the matrices whose curves are averaged
MOST_CURVE_ENTRIES = 2**14
NORM_ORDERS = {"l2": 2, "l1": 1}


def plot_objective(
    data: Input, angles: Mapping[str, NDArray[np.float64]], array: LineArray, title: str, path: Path
) -> None:
    medians = {name: float(np.median(each)) for name, each in angles.items()}
    # A large array's dip is narrower than the grid's step.
    grid = np.union1d(np.linspace(*array.sector, GRID_POINTS), list(medians.values()))
    most = max(1, min(MOST_CURVES, MOST_CURVE_ENTRIES // data.matrices[0].size))
    chosen = np.unique(np.linspace(0, len(data.matrices) - 1, most).astype(int))
    styles = styles_of([*medians, "hankel_l2", "hankel_l1"])

    figure = Figure(figsize=(8, 4.2), layout="constrained")
    curves, marks = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    for norm in NORM_ORDERS:
        misfit = np.mean([_misfit(data, index, grid, norm, array) for index in chosen], axis=0)
        curves.plot(
            grid, misfit, color=styles[f"hankel_{norm}"].color, label=f"{norm.upper()} misfit"
        )
    for row, (name, angle) in enumerate(medians.items()):
        look = {**styles[name].line, "linestyle": "none"}
        marks.plot(angle, -row, **look, clip_on=False, label=f"{name}: {angle:z.2f}\N{DEGREE SIGN}")
    averaged = f"\nmean of {len(chosen)} matrices" * (len(chosen) > 1)
    curves.set(ylabel=f"Misfit over the norm of the data{averaged}", ylim=(0, 1.05))
    curves.set_title(title, parse_math=False)
    marks.set(xlabel="Angle from broadside (degrees)", ylabel="Estimates", yticks=[])
    marks.set(xlim=array.sector, ylim=(-len(medians), 1))
    for axes in (curves, marks):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def _misfit(
    data: Input, index: int, grid: NDArray[np.float64], norm: str, array: LineArray
) -> NDArray[np.float64]:
    matrix, mask = data.matrices[index] / np.abs(data.matrices[index]).max(), data.mask[index]
    errors = objective_over_angle(
        matrix, grid, norm=norm, spacing=array.spacing, mask=None if mask.all() else mask
    )
    return errors / float(np.linalg.norm(matrix.ravel(), NORM_ORDERS[norm]))
