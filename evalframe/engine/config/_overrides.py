"""Hydra's override grammar: which jobs a command line names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

MOST_JOBS = 10_000


@dataclass(frozen=True)
class Overrides:
    jobs: tuple[tuple[str, ...], ...]
    swept: tuple[str, ...]
    multirun: bool


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def parse_overrides(arguments: Sequence[str], loader: ConfigLoader, multirun: bool) -> Overrides:
    parser = OverridesParser.create(config_loader=loader)
    parsed = {key_of(item): _parse(parser, item) for item in arguments}  # the last one wins
    swept = {key: item for key, item in parsed.items() if item.is_sweep_override()}
    jobs = 1
    for key, item in swept.items():
        if not multirun:
            value = (item.input_line or "").partition("=")[2]
            raise ValueError(
                f"{item.input_line} names several values: add -m to sweep over them"
                + (f", or write '{key}=[{value}]' for a list" if key in _LISTS else "")
            )
        if key.startswith("hydra") or not item.is_discrete_sweep():
            raise ValueError(f"{item.input_line} cannot be swept")
        jobs *= sum(1 for _ in zip(range(MOST_JOBS + 1), item.sweep_iterator(), strict=False))
        if not jobs:
            raise ValueError(f"{item.input_line} matches nothing")
        if jobs > MOST_JOBS:
            raise ValueError(f"a sweep holds at most {MOST_JOBS:,} jobs; sweep fewer values")
    deleted = [item for item in arguments if item.startswith("~")]
    kept = [item for item in parsed.values() if not item.is_delete()]
    (expanded,) = BasicSweeper.split_arguments(kept, None)
    return Overrides(tuple((*job, *deleted) for job in expanded), tuple(swept), multirun)


_LISTS = ("elements", "snr_db", "angles", "sector", "estimators", "faults.dead", "replace")


def _parse(parser: OverridesParser, item: str) -> Override:
    key, equals, value = item.partition("=")
    if not equals and not key.startswith("~"):
        raise ValueError(f"expected KEY=VALUE, got {item!r}; quote a value that holds spaces")
    # A path may hold characters that the grammar gives a meaning, or does not know.
    as_text = f"{key}={QuotedString(value, Quote.single).with_quotes()}"
    if key_of(item) == "output" and not re.fullmatch(r"null|(['\"]).*\1", value):
        return parser.parse_override(as_text)
    try:
        return parser.parse_overrides([item])[0]
    except HydraException as error:
        if key_of(item) in ("dataset", "note", "cluster.shared_folder"):
            return parser.parse_override(as_text)
        raise ValueError(
            f"cannot read {item!r} ({str(error).splitlines()[0]}); a list is written "
            "'key=[1,2]', and text with special characters \"key='text'\""
        ) from error
