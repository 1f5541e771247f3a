"""How numbers, labels and cells read in tables, figures and sentences."""

import re
from collections.abc import Hashable, Iterable, Mapping
from math import isfinite, isnan
from typing import Any

import xarray as xr

from evalframe.analysis._metrics import Metric

POOLED = "(all recordings)"
RIGHT_COUNT = ", given the right count"
# The keys whose own words, as `axis_title` reads them, would not do.
AXIS_TITLES: Mapping[Hashable, str] = {
    "elements": "Array elements M",
    "snr_db": "SNR (dB)",
    "snapshots": "Snapshots N",
    "rf_chains": "RF chains D",
    "spacing": "Spacing (wavelengths)",
    "bandwidth": "Relative bandwidth",
    "separation_deg": "Least separation (deg)",
    "sources.separation_deg": "Separation (deg)",
    "sources.count": "Sources K",
    "sources.range": "Source range (wavelengths)",
    "noise.probability": "Impulse probability",
    "impairments.position_error.std": "Position error (wavelengths)",
}
UNITS = {"deg": "deg", "db": "dB", "hz": "Hz", "s": "s"}
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def number(value: float) -> str:
    """Three significant digits, trailing zeros kept."""
    if isnan(value):
        return "-"
    if value == 0 or not isfinite(value):
        return f"{value:g}"
    if abs(value) < 1e-4 or abs(value) >= 1e6:
        return f"{value:.1e}"
    return f"{value:.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return "-" if isnan(seconds) else f"{seconds * 1e9:.3g} ns"


def value_of(metric: Metric, value: float) -> str:
    return duration(value) if metric.unit == "s" else number(value)


def heading(metric: Metric, gross_deg: float, has_counts: bool) -> str:
    """``Mean absolute error in degrees``."""
    unit = ", in degrees" if metric.needs == "elevation" else " in degrees"
    words = sentence(metric.title(gross_deg)) + unit * (metric.unit == "deg")
    return words + RIGHT_COUNT * (has_counts and metric.needs_right_count)


def label(value: Any) -> str:
    """A coordinate's value on one line, with nothing that a terminal would act on."""
    if isinstance(value, float) and isnan(value):
        return "null"  # as a sweep over it was typed
    return f"{value:.12g}" if isinstance(value, float) else CONTROL_CHARACTERS.sub(" ", str(value))


def axis_title(dim: Hashable) -> str:
    """``impairments.phase_drift.std_deg`` reads ``Phase drift std (deg)``."""
    if dim in AXIS_TITLES:
        return AXIS_TITLES[dim]
    key = re.sub(r"^(impairments|estimator)\.", "", label(dim))
    *words, last = re.split(r"[._]+", re.sub(r"^sources\.", "source ", key))
    unit = UNITS.get(last) if words else None
    title = " ".join([*words, f"({unit})" if unit else last]).strip()
    return sentence(title) if len(title) > 1 else title  # one letter is a symbol


def setting(dim: Hashable, value: Any) -> str:
    """``M = 16``, ``SNR = 0 dB``, ``noise.probability = 0.1``; names speak for themselves."""
    if dim == "elements":
        return f"M = {label(value)}"
    if dim == "snapshots" and label(value) != "null":
        return f"N = {label(value)}"
    if dim == "snr_db":
        return f"SNR = {label(value)} dB"
    return label(value) if dim in ("recording", "experiment") else f"{label(dim)} = {label(value)}"


def column_headers(
    dim: Hashable, labels: Iterable[Any], *, bare: bool = False
) -> tuple[str, list[str]]:
    """The title stands once above all columns if it is long, or if they are to be ``bare``."""
    if dim in ("elements", "snapshots", "snr_db", "experiment") and not bare:
        return "", [setting(dim, value) for value in labels]
    return axis_title(dim), [label(value) for value in labels]


def place(labels: Mapping[Hashable, Any]) -> str:
    return ", ".join(setting(dim, value) for dim, value in labels.items())


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def sentence(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def credit_of(results: xr.Dataset) -> str:
    """The authors and the licence of a dataset that names them."""
    credit = label(results.attrs.get("credit") or "").strip()
    return credit and f"Data: {credit.rstrip('.')}."


def title_of(results: xr.Dataset) -> str:
    title = label(results.attrs.get("title") or "results")
    if results.attrs.get("synthetic") and "synthetic" not in title.lower():
        return f"{title} (synthetic)"
    return title
