"""The report: one HTML file that needs nothing else, with its figures saved beside it."""

import math
import os
import re
from base64 import b64encode
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import xarray as xr
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from evalframe.analysis import _formatting
from evalframe.analysis._analysis import (
    Analysis,
    analyze,
    caveats,
    damage,
    failure_rule,
    mark_rules,
)
from evalframe.analysis._bounds import bounds_of
from evalframe.analysis._finding import paragraphs, winner_map
from evalframe.analysis._metrics import GROSS_DEG, METRICS
from evalframe.analysis._report_figures import galleries
from evalframe.analysis._results import attribute, cell_dimensions, labels_of, typed
from evalframe.analysis._style import styles_of
from evalframe.analysis._tables import estimator_tables, recording_tables, records

FIGURES = "figures"
# Longer lists slow a browser down; the CSV has every row.
MOST_ROWS = 1000
# The columns under "All statistics", of those that the results have.
LISTED = {
    "mae": "mean absolute",
    "mae_ceiling": "ceiling",
    "rmse": "root mean square",
    "median": "median",
    "bias": "bias",
    "elevation_mae": "elevation: mean absolute",
    "elevation_rmse": "root mean square",
    "gross_rate": "gross",
    "success_rate": "success",
    "resolved_rate": "resolved",
    "count_rate": "right count",
    "miss_rate": "too few",
    "false_alarm_rate": "too many",
    "ospa": "OSPA",
    "time": "time",
}
SAVED_FIGURE = re.compile(r'<figure data-file="([\w-]+)"')


def write_report(
    results: xr.Dataset | Analysis,
    path: str | os.PathLike[str],
    *,
    metric: str | None = None,
    gross_deg: float = GROSS_DEG,
) -> list[Path]:
    """Writes the HTML report at ``path``, with its figures in a folder ``figures`` beside it.

    The other arguments are those of `latex_table`.

    Returns:
        The figures, as PNG and PDF, the main PNG first. There are none until an estimate is done.

    Example:
        >>> from evalframe.analysis import write_report
        >>> results = ef.run("elements=8 snr_db=0 estimators=[hankel_l2] cluster=serial")
        >>> write_report(results, "rmse/report.html", metric="rmse")[0].name
        'error_by_estimator.png'
    """
    analysis, path = analyze(results, metric, gross_deg=gross_deg), Path(path)
    drawn = galleries(analysis)
    page = _template().render(galleries=drawn, **_statistics(analysis), **_provenance(analysis))

    folder = path.parent / FIGURES
    saved = {
        folder / f"{picture.name}.{suffix}": content
        for gallery in drawn
        for picture in gallery.pictures
        for suffix, content in picture.files.items()
    }
    (folder if saved else path.parent).mkdir(parents=True, exist_ok=True)
    # Figures of the report being replaced would otherwise stay, showing old numbers.
    if path.is_file():
        for name in SAVED_FIGURE.findall(path.read_text(encoding="utf-8", errors="replace")):
            for suffix in ("png", "pdf"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    for file, content in saved.items():
        file.write_bytes(content)
    path.write_text(page, encoding="utf-8")
    return list(saved)


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=_formatting.number,
        value_of=lambda value, metric: _formatting.value_of(metric, value),
        label=_formatting.label,
        counted=_formatting.counted,
        place=_formatting.place,
        typed=typed,
        base64=lambda content: b64encode(content).decode(),
    )
    return environment.get_template("_report.html.jinja")


def _statistics(analysis: Analysis) -> dict[str, Any]:
    cells, estimators = analysis.cells, analysis.estimators
    trials = cells["trials"].values
    rows = list(records(cells, analysis.overall))
    styles = styles_of(estimators)
    return {
        "analysis": analysis,
        "heading": analysis.heading,
        "confidence": f"{cells.attrs['confidence']:.0%}",
        "cells": int(trials.any(-1).sum()),
        "trials": analysis.trial_counts,
        "styles": styles | {info.name + info.mark(): styles[n] for n, info in estimators.items()},
        "totals": {
            what: analysis.total(f"trials_{what}") for what in ("done", "failed", "missing")
        },
        "recordings": cells.sizes.get("recording", 0),
        "bounds": list(bounds_of(cells, METRICS["mae"], *cell_dimensions(cells))),
        "paragraphs": paragraphs(analysis),
        "winners": winner_map(analysis),
        "mark_rules": mark_rules(analysis),
        "failure_rule": failure_rule(analysis),
        "caveats": caveats(analysis),
        "tables": [
            *estimator_tables(analysis, readable=True),
            *recording_tables(analysis, readable=True),
        ],
        "dims": [*map(str, cell_dimensions(cells)), "estimator"],
        "listed": [
            (h, METRICS[name]) for name, h in LISTED.items() if METRICS[name].variable in cells
        ],
        "rows": rows[:MOST_ROWS],
        "row_count": len(rows),
        "failures": _failures(analysis, rows),
    }


def _provenance(analysis: Analysis) -> dict[str, Any]:
    results = analysis.results
    config = attribute(results, "config", {})
    versions = attribute(results, "versions", {})
    swept = [*analysis.swept, *analysis.several("seed")]
    skipped = results.get("skipped_snapshots")
    return {
        "title": _formatting.sentence(_formatting.title_of(results)),
        "unfinished": attribute(results, "unfinished", []),
        "damage": damage(analysis),
        "skipped": 0 if skipped is None else int(skipped.sum().compute(scheduler="threads")),
        "note": str(config.get("note") or "").split("`"),
        "credit": _formatting.credit_of(results),
        "preset": attribute(results, "preset", {}),
        "commands": attribute(results, "commands", []),
        "config": yaml.safe_dump(
            config, sort_keys=False, allow_unicode=True, width=math.inf, default_flow_style=None
        ),
        "swept": {str(key): labels_of(results, key) for key in swept},
        "versions": versions,
        "worker_versions": [
            each for each in attribute(results, "worker_versions", []) if each != versions
        ],
    }


def _failures(analysis: Analysis, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each cell and estimator with failed trials, and the messages kept for it."""
    dims = [str(dim) for dim in cell_dimensions(analysis.cells)]
    kept: dict[str, list[dict[str, Any]]] = {}
    for failure in attribute(analysis.results, "failures", []):
        kept.setdefault(failure["estimator"], []).append(failure)
    failing = (r for r in rows if r["trials_failed"] and r.get("recording") != _formatting.POOLED)
    return [
        {
            "cell": {dim: row[dim] for dim in dims},
            "row": row,
            "messages": [
                failure
                for failure in kept.get(row["estimator"], [])
                if all(row.get(dim, value) == value for dim, value in failure["cell"].items())
            ],
        }
        for row in islice(failing, MOST_ROWS)
    ]
