"""The report: one HTML file that needs nothing else, with its figures saved beside it."""

import json
import math
import re
from base64 import b64encode
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml
from jinja2 import Environment, StrictUndefined

from evalframe.analysis import _words
from evalframe.analysis.figures._figures import galleries
from evalframe.analysis.figures._style import styles_of
from evalframe.analysis.report._finding import paragraphs, winner_map
from evalframe.analysis.statistics._evidence import Evidence, cell_dimensions, gather
from evalframe.analysis.tables._export import records
from evalframe.analysis.tables._grids import estimator_grids, recording_grids

FIGURES = "figures"
# Longer lists slow a browser down; the CSV has every row.
MOST_ROWS = 1000
# Below this many gross errors, and above none, intervals cover less often than they claim.
FEW_GROSS_ERRORS = 5
SAVED_FIGURE = re.compile(r'<figure data-file="([\w-]+)"')


def write_report(results: xr.Dataset | Evidence, path: Path) -> list[Path]:
    """Writes the report at ``path``, and returns the figures saved beside it, the main PNG first.

    There are no figures until some estimate is done.
    """
    evidence = gather(results)
    drawn = galleries(evidence)
    page = _template().render(galleries=drawn, **_contents(evidence))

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


def _template() -> Any:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        number=_words.number,
        duration=_words.duration,
        label=_words.label,
        counted=_words.counted,
        place=_words.place,
        base64=lambda content: b64encode(content).decode(),
    )
    return environment.from_string(
        files(__package__).joinpath("_report.html.jinja").read_text(encoding="utf-8")
    )


def _contents(evidence: Evidence) -> dict[str, Any]:
    results, cells = evidence.results, evidence.cells
    trials = cells["trials"].values
    requested = trials[trials > 0]
    gross = np.rint(cells["gross_rate"].values * cells["trials_done"].values)
    # The gross errors matter where, at their least, they would be a tenth of the mean.
    weighty = (
        cells["gross_rate"].values * cells.attrs["gross_deg"] > cells["median_deg"].values / 10
    )
    rows = list(records(evidence))
    config = _attribute(results, "config", {})
    skipped = results.get("skipped_snapshots")
    return {
        "title": _words.sentence(_words.title_of(results)),
        "confidence": f"{cells.attrs['confidence']:.0%}",
        "gross_deg": cells.attrs["gross_deg"],
        "cells": int(trials.any(-1).sum()),
        "trials": sorted({int(f(requested)) for f in (min, max) if requested.size}),
        "styles": {_words.label(n): s for n, s in styles_of(evidence.estimators).items()},
        "totals": {
            what: evidence.total(f"trials_{what}") for what in ("done", "failed", "missing")
        },
        "unfinished": _attribute(results, "unfinished", []),
        "recordings": cells.sizes.get("recording", 0),
        "skipped": 0 if skipped is None else int(skipped.sum().compute(scheduler="threads")),
        "has_bound": "crb_mae_deg" in cells and bool(cells["crb_mae_deg"].notnull().any()),
        "fragile": int(((gross > 0) & (gross < FEW_GROSS_ERRORS) & weighty).sum()),
        "few_gross": FEW_GROSS_ERRORS,
        "paragraphs": paragraphs(evidence),
        "winners": winner_map(evidence),
        "grids": [*estimator_grids(evidence), *recording_grids(evidence)],
        "dims": [*map(str, cell_dimensions(cells)), "estimator"],
        "rows": rows[:MOST_ROWS],
        "row_count": len(rows),
        "failures": _failures(evidence, rows),
        "note": str(config.get("note") or "").split("`"),
        "commands": _attribute(results, "commands", []),
        "config": yaml.safe_dump(
            config, sort_keys=False, allow_unicode=True, width=math.inf, default_flow_style=None
        ),
        "swept": {str(key): cells[key].values.tolist() for key in evidence.swept},
        "versions": _attribute(results, "versions", {}),
    }


def _failures(evidence: Evidence, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each cell and estimator with failed trials, and the messages kept for it."""
    dims = [str(dim) for dim in cell_dimensions(evidence.cells)]
    kept: dict[str, list[dict[str, Any]]] = {}
    for failure in _attribute(evidence.results, "failures", []):
        kept.setdefault(failure["estimator"], []).append(failure)
    failing = (r for r in rows if r["trials_failed"] and r.get("recording") != _words.POOLED)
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


def _attribute(results: xr.Dataset, name: str, default: Any) -> Any:
    return json.loads(results.attrs[name]) if name in results.attrs else default
