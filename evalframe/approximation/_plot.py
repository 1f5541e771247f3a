"""A figure of the data, the fit and the residual."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from evalframe.approximation._answer import Answer
from evalframe.readers import Series

_MOST_MARKERS = 2000  # beyond so many samples, the data are a line


def plot_answer(answer: Answer, title: str, path: Path) -> None:
    figure = Figure(figsize=(9, 5), layout="constrained")
    if answer.series is None:
        _draw_matrices(figure, answer)
    else:
        _draw_series(figure, answer, answer.series)
    figure.suptitle(f"{title}: rank {answer.rank}, {answer.request.norm.upper()}", parse_math=False)
    figure.savefig(path, dpi=150)


def _draw_series(figure: Figure, answer: Answer, series: Series) -> None:
    """A complex series has a column of panels for each part."""
    is_complex = np.iscomplexobj(answer.data) or np.iscomplexobj(answer.fitted)
    parts = {"Real part": np.real, "Imaginary part": np.imag} if is_complex else {"": np.real}
    panels = figure.subplots(
        2, len(parts), sharex=True, sharey="row", height_ratios=[3, 1], squeeze=False
    )
    time, counted = series.time - answer.time_origin, np.isfinite(answer.data)
    style = "." if len(time) <= _MOST_MARKERS else "-"
    since = f" since {answer.time_origin:.15g}" * bool(answer.time_origin)
    for (name, part), (above, below) in zip(parts.items(), panels.T, strict=True):
        data, fitted = part(answer.data[counted]), part(answer.fitted)
        above.plot(time[counted], data, style, color="0.55", markersize=4, label="Data")
        above.plot(time, fitted, color="C0", linewidth=1, label="Fit")
        below.plot(
            time[counted], data - fitted[counted], style, color="C3", markersize=3, linewidth=0.5
        )
        above.set_title(name)
        below.set_xlabel(f"Time{since}" + f" ({series.unit})" * bool(series.unit), parse_math=False)
    for axes in panels.flat:
        axes.grid(alpha=0.3)
    panels[0, 0].set_ylabel("Value")
    panels[1, 0].set_ylabel("Residual")
    panels[0, -1].legend(loc="upper right")


def _draw_matrices(figure: Figure, answer: Answer) -> None:
    matrices = {"Data": answer.data, "Fit": answer.fitted, "Residual": answer.data - answer.fitted}
    largest = np.nanmax(np.abs(answer.data))
    for axes, (name, matrix) in zip(figure.subplots(1, 3), matrices.items(), strict=True):
        image = axes.imshow(np.abs(matrix), aspect="auto", vmin=0, vmax=largest)
        axes.set(title=name, xlabel="Column", ylabel="Row")
    figure.colorbar(image, ax=figure.axes, label="Modulus")
