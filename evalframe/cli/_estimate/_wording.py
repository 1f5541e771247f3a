"""An answer as text, or as JSON."""

import json
import math
from typing import Any

import numpy as np

from evalframe.cli._estimate._answer import Answer
from evalframe.doa import WidebandSources
from evalframe.model import LineArray
from evalframe.recordings import RecordingSpec

_DETAILS = {
    "elevation_deg": "elevation {:z.1f} degrees",
    "power_db": "power {:z.1f} dB",
    "frequency": "{:z.4g} cycles per unit of time",
}


def as_json(answer: Answer, spec: RecordingSpec, remarks: list[str], skipped: int) -> str:
    set_aside = answer.found.set_aside_deg.tolist()
    result = {
        "sources": _source_records(answer),
        "doubtful_components": len(set_aside),
        "set_aside": [{"angle_deg": az, "elevation_deg": el} for az, el in set_aside],
        "angle_deg": answer.medians,
        "quartiles_deg": _quartiles(answer),
        "read_as": answer.description,
        "matrices": answer.measurements,
        "skipped_snapshots": skipped,
        "spacing": spec.spacing.get("rows", LineArray.spacing),
        "sector": answer.scene.sector,
        "explained": _finite(answer.found.explained),
        "warnings": remarks,
    }
    if isinstance(wide := answer.basis, WidebandSources):
        result |= {"band_hz": wide.band, "count_in_doubt": wide.count_in_doubt}
    return json.dumps(result, indent=2)


def as_text(answer: Answer, spec: RecordingSpec) -> str:
    found, family = answer.found, spec.array
    array = [] if family.is_plain_line else [family.title]
    if family.is_spaced:
        unit = "metres" if family.speed else "wavelengths"
        array.append(f"spacing {spec.spacing.get('rows', LineArray.spacing):g} {unit}")
    count = len(found.angle_deg)
    is_in_doubt = isinstance(found, WidebandSources) and found.count_in_doubt
    lines = [f"{count} source{'s' * (count > 1)}{', though the count is in doubt' * is_in_doubt}:"]
    lines += [f"  {_source_line(record)}" for record in _source_records(answer)]
    if not count:
        is_silent = isinstance(found, WidebandSources) and not found.heard_frames
        advice = "" if is_silent else "; --sources 1 fits one all the same"
        lines = [f"No source stands out of the noise{advice}."]
    if len(found.set_aside_deg):
        form = "{:z.0f} at elevation {:z.0f}" if answer.scene.searches_elevation else "{:z.0f}"
        places = ", ".join(form.format(*direction) for direction in found.set_aside_deg)
        lines.append(
            f"Set aside, as they may be echoes or distortions: {places} degrees. A larger "
            "--sources fits them."
        )
    lines += ["", f"Read as {answer.description}; {', '.join(array)}."]
    if count and math.isfinite(found.explained):
        lines.append(f"Plane waves explain {found.explained:.1%} of the energy.")
    return "\n".join(lines + _method_lines(answer))


def _source_records(answer: Answer) -> list[dict[str, Any]]:
    names = ["angle_deg", "interval_deg", "stderr_deg", "power_db"]
    if answer.scene.searches_elevation:
        names.append("elevation_deg")
    if answer.scene.signal == "tone":
        names.append("frequency")
    return [
        {name: _finite(getattr(answer.found, name)[index]) for name in names}
        for index in range(len(answer.found.angle_deg))
    ]


def _source_line(record: dict[str, Any]) -> str:
    line = f"{record['angle_deg']:z.1f} degrees"
    if record["interval_deg"]:
        low, high = record["interval_deg"]
        decimals = min(3, max(1, 1 - math.floor(math.log10(high - low or 1e-3))))
        angle, low, high = (f"{each:z.{decimals}f}" for each in (record["angle_deg"], low, high))
        line = f"{angle} degrees (95% interval {low} to {high})"
    details = [
        form.format(record[key]) for key, form in _DETAILS.items() if record.get(key) is not None
    ]
    return ", ".join([line, *details])


def _quartiles(answer: Answer) -> dict[str, list[float]]:
    return {name: np.percentile(each, [25, 75]).tolist() for name, each in answer.angles.items()}


def _method_lines(answer: Answer) -> list[str]:
    if list(answer.angles) in ([], [answer.method]):
        return []
    width, count = max(map(len, [*answer.angles, "method"])), answer.measurements
    titles = {0: "Each method gives an angle even for noise:", 1: "By each method:"}
    lines = ["", titles.get(len(answer.found.angle_deg), "One source by each method:")]
    heading = f"  quartiles of {count:,} matrices" if count > 1 else ""
    lines.append(f"{'method':<{width}}  angle_deg{heading}")
    for name, (low, high) in _quartiles(answer).items():
        spread = f"  {low:z.3f} to {high:z.3f}" if len(answer.angles[name]) > 1 else ""
        doubt = "  (see the warning)" if name in answer.differing() else ""
        lines.append(f"{name:<{width}}  {answer.medians[name]:z9.3f}{spread}{doubt}")
    return lines


def _finite(value: Any) -> Any:
    return np.asarray(value).tolist() if np.isfinite(value).all() else None
