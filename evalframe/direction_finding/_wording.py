"""An answer as text, or as JSON."""

import json
import math
from typing import SupportsFloat

from evalframe.direction_finding._answer import Answer
from evalframe.direction_finding._methods import CONTRADICTING_DEG


def source_records(answer: Answer) -> list[dict[str, float | None]]:
    """The strongest first."""
    scene, sources = answer.scene, answer.finding.sources
    names = ["angle_deg", "stderr_deg", "power_db"]
    names += ["elevation_deg"] * scene.searches_elevation + ["frequency"] * (scene.signal == "tone")
    return [
        {name: _finite(getattr(sources, name)[index]) for name in names}
        for index in answer.finding.strongest_first
    ]


def as_json(answer: Answer, spacing: float) -> str:
    result = {
        "sources": source_records(answer),
        "doubtful_components": answer.finding.doubtful,
        "angle_deg": answer.methods.medians,
        "quartiles_deg": answer.methods.quartiles,
        "read_as": answer.description,
        "matrices": answer.methods.measurements,
        "skipped_snapshots": answer.skipped,
        "spacing": spacing,
        "sector": answer.scene.sector,
        "explained": _finite(answer.finding.sources.explained),
        "warnings": answer.remarks,
    }
    return json.dumps(result, indent=2)


def as_text(answer: Answer, array: str) -> str:
    finding = answer.finding
    read_as = f"Read as {answer.description}; {array}."
    if not finding.count:
        return f"No source stands out of the noise; --sources 1 fits one all the same.\n\n{read_as}"
    lines = [f"{finding.count} source{'s' * (finding.count > 1)}, ± one standard error:"]
    lines += [f"  {_source_line(record)}" for record in source_records(answer)]
    if finding.doubtful:
        lines.append(
            f"Further components ({finding.doubtful}) may be reflections or calibration errors; "
            "a larger --sources fits them."
        )
    fit = f"The fit, by {finding.method}, explains {finding.sources.explained:.1%} of the energy."
    return "\n".join([*lines, "", read_as, fit, *_method_lines(answer)])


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
    lines = ["", "One source by each method:" if answer.finding.count > 1 else "By each method:"]
    lines.append(
        f"{'method':<{width}}  angle_deg" + f"  quartiles of {count:,} matrices" * (count > 1)
    )
    for name, angle in methods.medians.items():
        spread = "  " + " to ".join(f"{each:z.3f}" for each in methods.quartiles[name])
        spread *= len(methods.angles[name]) > 1
        lines.append(
            f"{name:<{width}}  {angle:z9.3f}{spread}" + "  (see the warning)" * (name in differing)
        )
    return lines


def _finite(value: SupportsFloat) -> float | None:
    return number if math.isfinite(number := float(value)) else None
