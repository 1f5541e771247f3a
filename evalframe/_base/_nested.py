"""Settings under dotted keys, as a command line names them."""

from collections.abc import Iterable, Mapping
from typing import Any


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested settings under dotted keys, as they are typed."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def typed_settings(words: Iterable[str]) -> dict[str, str]:
    """The text that a command line gives to each key."""
    pairs = (word.partition("=") for word in words if "=" in word)
    return {key.lstrip("+"): text for key, _, text in pairs}
