"""Hydra's override grammar: which values a command line names for each key."""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, islice

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException

MOST_JOBS = 10_000
MOST_LEVELS = 20  # of nested lists and mappings
# A folder's name is taken as typed, commas and brackets included.
_FOLDERS = ("output", "hydra.run.dir", "hydra.sweep.dir")
_TEXTS = ("dataset", "schedule", "note", "cluster.shared_folder")
_PAIRS = ("angles", "sector", "elevations")
_LISTS = (
    *("elements", "snr_db", "snapshots", "estimators", "faults.dead", "replace"),
    *("sources.angles_deg", "sources.power_db", "sweep.in_step"),
)


@dataclass(frozen=True)
class Setting:
    """One argument, as an override for each of its values."""

    typed: str
    overrides: tuple[str, ...]
    swept: bool

    def needs_multirun(self) -> ValueError:
        key, values = key_of(self.typed), [item.partition("=")[2] for item in self.overrides]
        flat = not any(value.startswith("[") for value in values)
        fixes = []
        if not (flat and key in ("sector", "sweep.in_step")):
            fixes.append("add `-m` to sweep over them")
        if flat and (key in _LISTS or (key in _PAIRS and len(values) == 2)):
            listed = shlex.quote(f"{key}=[{','.join(values)}]")
            fixes.append(f"write `{listed}` for a list")
        return ValueError(f"{self.typed} names several values: {', or '.join(fixes)}")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str) -> str:
    """Text as a value in the grammar, with quotes only where it needs them."""
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII)
    if plain and text.lower() not in ("null", "true", "false", "inf", "nan"):
        return text
    return QuotedString(text, Quote.single).with_quotes()


def read_settings(
    arguments: Sequence[str], options: Callable[[str], list[str]]
) -> dict[str, Setting]:
    """The last argument for each key. ``options`` lists a group's configs, for ``glob``."""
    return {key_of(item): _setting(item, options) for item in arguments}


def _setting(item: str, options: Callable[[str], list[str]]) -> Setting:
    parsed, key = parse(item), key_of(item)
    if not parsed.is_sweep_override():
        return Setting(item, (parsed.input_line or item,), swept=False)
    if parsed.is_hydra_override() or not parsed.is_discrete_sweep():
        raise ValueError(f"{item} cannot be swept")
    sweep = parsed._value
    if isinstance(sweep, Glob):
        values = sweep.filter(options("estimator" if key == "estimators" else parsed.key_or_group))
    else:
        values = list(islice(parsed.sweep_string_iterator(), MOST_JOBS + 1))
    if isinstance(sweep, RangeSweep) and not isinstance(sweep.range(), range):
        meant = [_as_meant(float(value), sweep.step) for value in values]
        values = [str(v) for v in meant if v != _as_meant(sweep.stop or 0, sweep.step)]
    if not values:
        raise ValueError(f"{item} matches nothing")
    if len(values) > MOST_JOBS:
        raise ValueError(f"a sweep holds at most {MOST_JOBS:,} jobs; sweep fewer values")
    return Setting(item, tuple(f"{parsed.get_key_element()}={v}" for v in values), swept=True)


def _as_meant(value: float, step: float) -> float:
    """Hydra adds up binary steps, and makes 0.30000000000000004 of three tenths."""
    return 0.0 if abs(value) < 1e-12 * abs(step) else float(f"{value:.12g}")


@lru_cache(maxsize=1024)
def parse(item: str) -> Override:
    key, equals, value = item.partition("=")
    if not key_of(item) or not (equals or key.startswith("~")):
        raise ValueError(f"expected KEY=VALUE, got {item!r}; quote a value that holds spaces")
    levels = accumulate((mark in "[{(") - (mark in "]})") for mark in value)
    if key.count(".") + max(levels, default=0) > MOST_LEVELS:
        raise ValueError(f"{key[:40]} nests more than {MOST_LEVELS} levels deep")
    # A path may hold characters that the grammar gives a meaning, or does not know.
    as_text = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
    is_path = key_of(item) in _FOLDERS or ("\\" in value and os.path.lexists(value))
    is_text = key_of(item) in _TEXTS or not re.match(r"[\[{'\"]|\w+\(|.*\]$", value)
    if is_path and equals and not re.fullmatch(r"null|(['\"]).*\1", value):
        attempts = [as_text]
    else:
        attempts = [item, as_text] if is_text else [item]
    errors = []
    for attempt in attempts:
        try:
            return OverridesParser.create().parse_overrides([attempt])[0]
        except HydraException as error:
            errors.append(error)
    raise ValueError(
        f"cannot read {item!r} ({str(errors[0]).splitlines()[0]}); a list is written "
        "'key=[1,2]', and text with special characters \"key='text'\""
    ) from errors[0]
