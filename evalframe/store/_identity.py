"""What decides a store's numbers, and how two such records differ."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Self

from evalframe._base._nested import flatten

_MOST_LISTED = 6


@dataclass(frozen=True)
class Identity:
    data: Mapping[str, Any]
    estimators: Mapping[str, Mapping[str, Any]]

    @classmethod
    def of(cls, data: Mapping[str, Any], estimators: Mapping[str, Any]) -> Self:
        """Through JSON, so that it compares equal to itself once stored."""
        return cls.from_json(json.dumps({"data": dict(data), "estimators": dict(estimators)}))

    @classmethod
    def from_json(cls, text: str) -> Self:
        stored = json.loads(text)
        return cls(stored["data"], {n: _with_revision(e) for n, e in stored["estimators"].items()})

    def to_json(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    def merged(self, newer: "Identity") -> "Identity":
        return Identity({**self.data, **newer.data}, {**self.estimators, **newer.estimators})

    def changed_data(self, newer: "Identity") -> dict[str, tuple[Any, Any]]:
        """Settings that both hold and that differ. One that only one holds is a new recording."""
        shared = [key for key in self.data if key in newer.data]
        return _changes({k: self.data[k] for k in shared}, {k: newer.data[k] for k in shared})

    def changed_estimators(self, newer: "Identity") -> dict[str, dict[str, tuple[Any, Any]]]:
        return {
            name: _changes({"estimator": {name: old}}, {"estimator": {name: new}})
            for name, old in self.estimators.items()
            if (new := newer.estimators.get(name, old)) != old
        }


def revision_label(revision: int) -> str:
    """What stands for a built-in estimator's code, where a plug-in has a digest."""
    return f"revision {revision}"


def _with_revision(estimator: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Format 1 held a digest of built-in code too, which varied with Python. All is revision 1."""
    code = estimator.get(f"{prefix}(code)")
    built_in = estimator[f"{prefix}_target_"].startswith("evalframe.")
    if built_in and code and not code.startswith("revision"):
        return {**estimator, f"{prefix}(code)": revision_label(1)}
    return dict(estimator)


def with_revisions(flat: Mapping[str, Any]) -> dict[str, Any]:
    """The same for an identity under dotted keys, as a sweep's manifest holds it."""
    for key in [key for key in flat if key.startswith("estimator.") and key.endswith("._target_")]:
        flat = _with_revision(flat, key.removesuffix("_target_"))
    return dict(flat)


def describe_changes(changes: Mapping[str, tuple[Any, Any]]) -> str:
    """An indented line for each change."""
    # A digest changes with any setting, and says nothing new where a setting is named.
    named = {key: pair for key, pair in changes.items() if not is_digest(key)}
    lines = [
        f"  {key}: stored {json.dumps(old)}, now {json.dumps(new)}"
        for key, (old, new) in named.items()
    ] or [f"  {_digest_name(key)} changed" for key in changes]
    hidden = len(lines) - _MOST_LISTED
    return "\n".join(lines[:_MOST_LISTED] + [f"  and {hidden} more"] * (hidden > 0))


def is_digest(key: str) -> bool:
    return key.endswith(".(code)") or key.startswith(("simulated data", "recording "))


def _digest_name(key: str) -> str:
    if key.endswith(".(code)"):
        return f"the code of {key.removesuffix('.(code)')}, or a library that it uses,"
    if key.startswith("recording "):
        return f"{key} (its samples, or its entry in the descriptor)"
    return "the random data that these settings give (another version of evalframe or NumPy)"


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    old, new = flatten(old), flatten(new)
    return {
        key: (old.get(key), new.get(key)) for key in {**old, **new} if old.get(key) != new.get(key)
    }
