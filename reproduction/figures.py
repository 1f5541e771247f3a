"""The paper's figures, drawn with the public plotting functions."""

import io
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from evalframe.analysis import journal_style, plot_bars, plot_error
from reproduction.runs import BASELINES, PROPOSED, Runs

DPI = 160
PAGE_WIDTH = 7.16  # inches, of two columns
COLORS = 256  # a palette makes the files a third of the size


def save_figures(runs: Runs, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with journal_style():
        figures = {preset: _error_against_size(results) for preset, results in runs.paper.items()}
        figures["uav_synthetic"] = Figure()
        plot_bars(runs.uav, ax=figures["uav_synthetic"].add_subplot())
        for name, figure in figures.items():
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=DPI)
            _save_small(png, folder / f"{name}.png")
    _save_small(runs.classic_figure, folder / "classic.png")


def _error_against_size(results: xr.Dataset) -> Figure:
    results = results.sel(estimator=[*PROPOSED, *BASELINES])
    figure = Figure((PAGE_WIDTH, 2.7))
    axes = figure.subplots(1, 4, sharey=True)
    for ax, snr in zip(axes.flat, results["snr_db"].values, strict=True):
        ax.set_title(f"SNR = {snr:g} dB".replace("-", "\N{MINUS SIGN}"))
        plot_error(results.sel(snr_db=snr), ax=ax, legend=False)
        ax.label_outer()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    title = results.attrs["title"]
    figure.suptitle(title[0].upper() + title[1:])
    return figure


def _save_small(png: io.BytesIO | Path, target: Path) -> None:
    with Image.open(png) as image:
        image.convert("RGB").quantize(COLORS, Image.Quantize.FASTOCTREE).save(target, optimize=True)
