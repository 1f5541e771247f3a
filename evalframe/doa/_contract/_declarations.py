"""Which scenes a user's function suits: those that it declares, and that it can know of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

from evalframe._base import unknown_name, whole_number
from evalframe.doa._contract import _needs
from evalframe.doa._contract._calling import EstimatorCall
from evalframe.model import Kind, Scene, Signal

_ARRAYS: dict[str, Callable[[Scene], bool]] = {
    "uniform_line": lambda scene: scene.is_uniform_line,
    "line": lambda scene: scene.line is not None,
    "any": lambda _scene: True,
}
_CHOICES = {"schedule": get_args(Kind), "signal": get_args(Signal), "array": tuple(_ARRAYS)}


@dataclass(frozen=True)
class Declaration:
    """What a function says that it takes. An empty field is left to its signature."""

    schedule: tuple[str, ...] = ()
    signal: tuple[str, ...] = ()
    array: tuple[str, ...] = ()
    sources: tuple[int, ...] = ()

    @classmethod
    def of(cls, call: EstimatorCall, takes: object = None) -> Self:
        """From ``takes``, or else from the function's attribute of that name."""
        if takes is None:
            own = getattr(call.function, "takes", None)
            takes = own if isinstance(own, Mapping) else {}  # else it means something else
        if not isinstance(takes, Mapping):
            raise ValueError(f"takes must be a mapping such as {{schedule: snapshots}}: {takes!r}")
        return cls(**{key: _values(key, value) for key, value in takes.items()})

    def objection(self, call: EstimatorCall, scene: Scene) -> str | None:
        """Why the function cannot work on this scene, as the rest of a sentence about it."""
        if call.is_built_in:
            reason: str | None = call.function.objection(scene)
            return reason
        return self._excluded(scene) or self._unknown(call, scene)

    def _excluded(self, scene: Scene) -> str | None:
        if self.schedule and (reason := _needs.schedule(*self.schedule)(scene)):
            return reason
        if self.signal and (reason := _needs.signal(*self.signal)(scene)):
            return reason
        if self.array and not any(_ARRAYS[kind](scene) for kind in self.array):
            return f"needs a {' or a '.join(self.array).replace('_', ' ')} as its array"
        if self.sources and scene.sources not in self.sources:
            return f"takes sources.count={' or '.join(map(str, self.sources))}, not {scene.sources}"
        return None

    def _unknown(self, call: EstimatorCall, scene: Scene) -> str | None:
        spacing = call.arguments.get("spacing")
        elevated = scene.elevations[0] != 0 and not scene.searches_elevation
        needed = {
            "sources": scene.sources > 1 and not self.sources and f"{scene.sources} sources",
            "array": not scene.is_uniform_line and "an array that is no uniform line",
            "schedule": scene.schedule.kind == "switched" and "a switched schedule",
            "elevations": elevated and (call.takes("array") or not spacing) and "the elevation",
        }
        for argument, fact in needed.items():
            if fact and not call.takes(argument):
                return f"cannot know of {fact}, as it has no argument `{argument}`"
        if spacing and spacing.default is spacing.empty and scene.line is None:
            return "asks for `spacing`, which only a line has; give that argument a default"
        return None


def _values(key: str, given: Any) -> tuple[Any, ...]:
    if key not in (*_CHOICES, "sources"):
        raise ValueError(f"takes: {unknown_name('key', key, [*_CHOICES, 'sources'])}")
    values = tuple(given) if isinstance(given, list | tuple | range) else (given,)
    for value in values:
        if key == "sources":
            whole_number("takes.sources", value)
        elif value not in _CHOICES[key]:
            raise ValueError(f"takes: {unknown_name(key, value, _CHOICES[key])}")
    return values
