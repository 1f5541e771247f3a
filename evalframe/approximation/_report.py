"""An answer as text for people, and as JSON."""

import cmath
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from evalframe.approximation._answer import Answer
from evalframe.lowrank import ExponentialFit, LowRankFit, Rank1Fit
from evalframe.readers import Series

FREQUENCY_UNITS = {"s": "Hz", "ms": "kHz", "us": "MHz", "ns": "GHz", "ps": "THz"}


def settings(answer: Answer) -> dict[str, Any]:
    """What was fitted, for JSON and for the saved file."""
    names = ["norm", "real"]
    if not isinstance(answer.fit, ExponentialFit):
        names = ["structure", *names, "method"]
    found = {name: getattr(answer.request, name) for name in names} | {"rank": answer.rank}
    if answer.series is not None:
        found |= {"time_unit": answer.series.unit, "time_origin": answer.time_origin}
    return found


def as_json(answer: Answer, saved: Path) -> str:
    """A complex number is a pair, and what is infinite or unknown is null."""
    fit, found = answer.fit, dict[str, Any]()
    if isinstance(fit, Rank1Fit):
        found = {"z": _pair(fit.z), "c": _pair(fit.c)}
    elif isinstance(fit, LowRankFit):
        found = {"z": [_pair(z) for z in fit.z]}
    if answer.series is not None:
        found["components"] = [
            {name: value if math.isfinite(value) else None for name, value in asdict(each).items()}
            for each in answer.components
        ]
    shape = fit.series.shape if isinstance(fit, ExponentialFit) else fit.matrix.shape
    found |= {"error": fit.error, "explained": answer.explained, **settings(answer)}
    return json.dumps(found | {"shape": shape, "saved": str(saved)}, allow_nan=False)


def _pair(number: complex) -> list[float] | None:
    return None if cmath.isinf(number) else [number.real, number.imag]


def as_text(answer: Answer, saved: Path) -> str:
    fit, request = answer.fit, answer.request
    chosen = " (the rank is chosen from the data)" * (request.rank == "auto")
    if isinstance(fit, ExponentialFit):
        lines = [f"Rank-{answer.rank} fit of {np.isfinite(answer.data).sum():,} samples{chosen}"]
    else:
        rows, columns = fit.matrix.shape
        shape = f"a {rows} x {columns} matrix{chosen}"
        lines = [f"Rank-{answer.rank} {request.structure.title()} fit of {shape}"]
    if isinstance(fit, Rank1Fit):
        note = "  (the fit is zero)" if fit.c == 0 else _polar(fit.z) * (not request.real)
        lines += [f"z      {_pole(fit.z)}{note}", f"c      {fit.c:.10g}"]
    elif isinstance(fit, LowRankFit):
        lines += [f"z      {_pole(z)}{_polar(z)}" for z in fit.z]
    if answer.series is not None:
        lines += ["", *_component_table(answer, answer.series), ""]
    explained = f"explains {_percent(answer.explained)} of the energy"
    lines += [f"error  {fit.error:.10g}  ({request.norm.upper()}); {explained}", f"saved  {saved}"]
    return "\n".join(lines)


def _pole(z: complex) -> str:
    return "infinity" if cmath.isinf(z) else f"{z:.10g}"


def _polar(z: complex) -> str:
    is_plain = 0 < abs(z) < math.inf
    return f"  (modulus {abs(z):.10g}, phase {cmath.phase(z):.10g} rad)" * is_plain


def _percent(share: float) -> str:
    """With enough digits to show what is left."""
    digits = min(max(1, math.ceil(-math.log10(max(abs(1 - share), 1e-9))) - 1), 4)
    return f"{100 * share:.{digits}f}%"


def _component_table(answer: Answer, series: Series) -> list[str]:
    unit = series.unit or "unit of time"
    hertz = FREQUENCY_UNITS.get(unit, f"cycles/{unit}")
    rows = [[f"frequency ({hertz})", f"decay (1/{unit})", "amplitude", "phase (rad)", "share"]]
    rows += [
        [
            _with_error(each.frequency, each.frequency_stderr),
            _with_error(each.decay, each.decay_stderr),
            f"{each.amplitude:.6g}",
            f"{each.phase:z.4f}",
            f"{100 * each.share:.4g}%",
        ]
        for each in answer.components
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    wave = "cos(2 pi frequency t + phase)"
    if np.iscomplexobj(answer.fitted):
        wave = "exp(j (2 pi frequency t + phase))"
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    lines.append(f"Each is amplitude exp(-decay t) {wave}.")
    if answer.time_origin:
        lines.append(f"t counts from the first time, {answer.time_origin:.15g}.")
    return [f"Fitted: {series.origin}"] * bool(series.origin) + lines


def _with_error(value: float, stderr: float) -> str:
    """At least six digits, and those that the standard error reaches."""
    if not stderr > 0:
        return f"{value:.6g}"
    reached = math.ceil(math.log10(max(abs(value) / stderr, 1))) + 1
    return f"{value:.{min(max(6, reached), 12)}g} +- {stderr:.2g}"
