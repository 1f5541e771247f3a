"""How any estimator, built in or a user's, is called, and which scenes a user's function suits."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Mask, Reals, unknown_name, whole_number
from evalframe.doa._estimator import Estimator
from evalframe.doa._needs import schedule, signal
from evalframe.doa._parameters import NOISE_ARGUMENTS, SCENE_ARGUMENTS
from evalframe.model import Directions, Kind, Scene, Signal

_ARRAYS: dict[str, Callable[[Scene], bool]] = {
    "uniform_line": lambda scene: scene.is_uniform_line,
    "line": lambda scene: scene.line is not None,
    "any": lambda _scene: True,
}
_CHOICES = {"schedule": get_args(Kind), "signal": get_args(Signal), "array": tuple(_ARRAYS)}


@dataclass(frozen=True)
class EstimatorCall:
    """A function with its parameters. It is given only the arguments that its signature names."""

    function: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)
    batched: bool | None = None  # None: as the function's own ``batched`` attribute says

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        """The function's arguments after the first, which is the measurement."""
        return dict(list(inspect.signature(self.function).parameters.items())[1:])

    @property
    def is_batched(self) -> bool:
        declared = getattr(self.function, "batched", False)
        return bool(declared if self.batched is None else self.batched)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.function, Estimator)

    def takes(self, argument: str) -> bool:
        return argument in self.arguments

    def defaults(self, names: Collection[str]) -> dict[str, Any]:
        """The defaults of those names that it takes and no parameter sets; ``empty`` if none."""
        unset = (name for name in names if self.takes(name) and name not in self.parameters)
        return {name: self.arguments[name].default for name in unset}

    def asks_for(self, names: Collection[str], scene: Scene) -> tuple[str, ...]:
        """Which of these arguments it is given.

        A default other than None is left alone in the paper's scene, which was all that the first
        release knew, and for the noise in any scene.
        """
        kept = NOISE_ARGUMENTS + (SCENE_ARGUMENTS if scene.is_paper else ())
        return tuple(
            name
            for name, default in self.defaults(names).items()
            if name not in kept or default is None or default is inspect.Parameter.empty
        )

    def locate(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: Mask | None = None,
        known: Mapping[str, float] | None = None,
    ) -> Directions:
        """The sources in ``(n, *schedule.shape)`` measurements.

        ``known`` holds the values of `NOISE_ARGUMENTS`, where the data has them.
        """
        mask = mask if self.takes("mask") else None
        if isinstance(self.function, Estimator):
            return self.function.locate(x, scene, mask, self.parameters, assess=False)
        offered = {**self._of_scene(scene), **(known or {})}
        named = {name: offered[name] for name in self.asks_for(offered, scene)}
        named |= self.parameters
        pairs = scene.searches_elevation or self.takes("elevations")

        def call(part: int | slice, count: int) -> Reals:
            masked = {} if mask is None else {"mask": mask[part]}
            return _pairs(self.function(x[part], **named, **masked), count, scene, pairs)

        if self.is_batched:
            found = call(slice(None), len(x))
        else:
            found = np.concatenate([call(index, 1) for index in range(len(x))])
        elevations = found[..., 1] if scene.searches_elevation else scene.elevations[0]
        return Directions.of(found[..., 0], elevations)

    def _of_scene(self, scene: Scene) -> dict[str, Any]:
        values = {name: getattr(scene, name) for name in ("sector", *SCENE_ARGUMENTS)}
        # From above the horizon a line looks shorter. A function that takes the elevation
        # allows for that itself, and gets the true spacing.
        line = scene.lattice if self.takes("elevations") and any(scene.elevations) else scene.line
        return values if line is None else {**values, "spacing": line.spacing}


def _pairs(result: Any, count: int, scene: Scene, pairs: bool) -> Reals:
    """What a function returned for ``count`` measurements, as ``(count, K, 2)``."""
    shape = count, scene.sources
    if hasattr(result, "angle_deg"):
        result, pairs = (result.angle_deg, result.elevation_deg), True
    try:
        values = np.asarray(result)
    except ValueError:
        raise ValueError("expected angles in degrees, got parts of unequal length") from None
    # Two numbers in a tuple may be two sources; two sequences are azimuths and elevations.
    is_pair = pairs and isinstance(result, tuple) and len(result) == 2
    is_pair = is_pair and (values.ndim > 1 or count * scene.sources == 1)
    if is_pair:
        values = np.moveaxis(values, 0, -1)
    real, size = values.dtype.kind in "fiu", [n for n in values.shape if n != 1]
    if real and pairs and size == [n for n in (*shape, 2) if n != 1]:
        return values.astype(np.float64).reshape(*shape, 2)
    if real and not (is_pair or scene.searches_elevation) and size == [n for n in shape if n != 1]:
        angles = values.astype(np.float64).reshape(shape)
        return np.stack(np.broadcast_arrays(angles, scene.elevations[0]), axis=-1)
    if real and values.size == 1 and np.isnan(values).all():
        return np.full((*shape, 2), np.nan)
    wanted = "one real angle" if scene.sources == 1 else f"{scene.sources} real angles"
    if scene.searches_elevation:
        wanted = f"a tuple (azimuths, elevations), each {wanted}"
    got = "None" if result is None else f"{values.dtype} of shape {np.shape(result)}"
    raise ValueError(f"expected {wanted} in degrees for each measurement ({count}), got {got}")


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
        if isinstance(call.function, Estimator):
            return call.function.objection(scene)
        return self._excluded(scene) or self._unknown(call, scene)

    def _excluded(self, scene: Scene) -> str | None:
        if self.schedule and (reason := schedule(*self.schedule)(scene)):
            return reason
        if self.signal and (reason := signal(*self.signal)(scene)):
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
