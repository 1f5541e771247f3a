"""An answer as text, or as JSON."""

import json
import math
from typing import SupportsFloat

from evalframe.cli._estimate._answer import Answer
from evalframe.cli._estimate._methods import CONTRADICTING_DEG
from evalframe.model import LineArray


def source_records(answer: Answer) -> list[dict[str, float | None]]:
    """The strongest first."""
    scene, sources = answer.scene, answer.finding.sources
    names = ["angle_deg", "stderr_deg", "power_db"]
    if scene.searches_elevation:
        names.append("elevation_deg")
    if scene.signal == "tone":
        names.append("frequency")
    return [
        {name: _finite(getattr(sources, name)[index]) for name in names}
        for index in answer.finding.strongest_first
    ]


def as_json(answer: Answer) -> str:
    result = {
        "sources": source_records(answer),
        "doubtful_components": answer.finding.doubtful,
        "angle_deg": answer.methods.medians,
        "quartiles_deg": answer.methods.quartiles,
        "read_as": answer.description,
        "matrices": answer.methods.measurements,
        "skipped_snapshots": answer.skipped,
        "spacing": _spacing(answer),
        "sector": answer.scene.sector,
        "explained": _finite(answer.finding.sources.explained),
        "warnings": answer.remarks,
    }
    return json.dumps(result, indent=2)


def as_text(answer: Answer) -> str:
    finding = answer.finding
    read_as = f"Read as {answer.description}; {_array_text(answer)}."
    if not finding.count:
        none = "No source stands out of the noise; --sources 1 fits one all the same."
        return "\n".join([none, "", read_as, *_method_lines(answer)])
    sources = "1 source" if finding.count == 1 else f"{finding.count} sources"
    lines = [f"{sources}, ± one standard error:"]
    lines += [f"  {_source_line(record)}" for record in source_records(answer)]
    if finding.doubtful:
        lines.append(
            f"Further components ({finding.doubtful}) may be reflections or calibration errors; "
            "a larger --sources fits them."
        )
    fit = f"The fit, by {finding.method}, explains {finding.sources.explained:.1%} of the energy."
    return "\n".join([*lines, "", read_as, fit, *_method_lines(answer)])


def _spacing(answer: Answer) -> float:
    assert answer.spec
    return answer.spec.spacing.get("rows", LineArray.spacing)


def _array_text(answer: Answer) -> str:
    assert answer.spec
    family = answer.spec.array
    parts = [] if family.kind == "line" else [family.title]
    if family.is_spaced:
        parts.append(f"spacing {_spacing(answer):g} wavelengths")
    return ", ".join(parts)


def _source_line(record: dict[str, float | None]) -> str:
    stderr = record["stderr_deg"]
    decimals = 3 if not stderr else min(3, max(1, 1 - math.floor(math.log10(stderr))))
    parts = [f"{record['angle_deg']:z.{decimals}f}"]
    parts[0] += " degrees" if stderr is None else f" ± {stderr:.{decimals}f} degrees"
    forms = {
        "elevation_deg": "elevation {:z.1f} degrees",
        "power_db": "power {:z.1f} dB",
        "frequency": "{:z.4g} cycles per unit of time",
    }
    parts += [
        form.format(record[name]) for name, form in forms.items() if record.get(name) is not None
    ]
    return ", ".join(parts)


def _method_lines(answer: Answer) -> list[str]:
    methods, count = answer.methods, answer.methods.measurements
    if list(methods.angles) in ([], [answer.finding.method]):
        return []
    width = max(map(len, [*methods.angles, "method"]))
    differing = methods.differing(answer.finding, CONTRADICTING_DEG)
    titles = {0: "Each method gives an angle even for noise:", 1: "By each method:"}
    lines = ["", titles.get(answer.finding.count, "One source by each method:")]
    heading = f"  quartiles of {count:,} matrices" if count > 1 else ""
    lines.append(f"{'method':<{width}}  angle_deg{heading}")
    for name, angle in methods.medians.items():
        line = f"{name:<{width}}  {angle:z9.3f}"
        if len(methods.angles[name]) > 1:
            low, high = methods.quartiles[name]
            line += f"  {low:z.3f} to {high:z.3f}"
        if name in differing:
            line += "  (see the warning)"
        lines.append(line)
    return lines


def _finite(value: SupportsFloat) -> float | None:
    return number if math.isfinite(number := float(value)) else None
