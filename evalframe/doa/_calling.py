"""How any estimator, built in or a user's, is called, and which scenes a user's function suits."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Mask, Reals, unknown_name, whole_number
from evalframe.doa._counting import counter_objection, with_counter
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

    @property
    def counter(self) -> Any:
        """What finds the number of sources for it, unless that is a parameter of its own."""
        is_own = self.takes("counter") and not self.is_built_in
        return None if is_own else self.parameters.get("counter")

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
        if self.counter is not None and not scene.sources_known:
            objection = partial(Declaration.of(self).objection, self)
            told = partial(self.locate, known=known)
            return with_counter(told, objection, x, scene, mask, self.counter)
        offered = {**self._of_scene(scene), **(known or {})}
        named = {name: offered[name] for name in self.asks_for(offered, scene)}
        named |= self.parameters
        if not self.takes("counter") and self.takes("sources"):
            named.pop("counter", None)
        pairs = scene.searches_elevation or self.takes("elevations")

        def call(part: int | slice) -> Any:
            masked = {} if mask is None else {"mask": mask[part]}
            return self.function(x[part], **named, **masked)

        if not scene.sources_known:
            if self.is_batched:
                answers = _one_for_each(call(slice(None)), len(x), scene)
            else:
                answers = [call(index) for index in range(len(x))]
            return Directions.joined([_of_any_length(each, scene, pairs) for each in answers])
        if self.is_batched:
            found = _pairs(call(slice(None)), len(x), scene, pairs)
        else:
            found = np.concatenate([_pairs(call(at), 1, scene, pairs) for at in range(len(x))])
        elevations = found[..., 1] if scene.searches_elevation else scene.elevations[0]
        return Directions.of(found[..., 0], elevations)

    def _of_scene(self, scene: Scene) -> dict[str, Any]:
        values = {name: getattr(scene, name) for name in ("sector", *SCENE_ARGUMENTS)}
        if not scene.sources_known:
            values["sources"] = None
        # From above the horizon a line looks shorter. A function that takes the elevation
        # allows for that itself, and gets the true spacing.
        line = scene.lattice if self.takes("elevations") and any(scene.elevations) else scene.line
        return values if line is None else {**values, "spacing": line.spacing}


def _as_array(result: Any) -> NDArray[Any]:
    try:
        return np.asarray(result)
    except ValueError:
        raise ValueError("expected angles in degrees, got parts of unequal length") from None


def _pairs(result: Any, count: int, scene: Scene, pairs: bool) -> Reals:
    """What a function returned for ``count`` measurements, as ``(count, K, 2)``."""
    shape = count, scene.sources
    if hasattr(result, "angle_deg"):
        result, pairs = (result.angle_deg, result.elevation_deg), True
    values = _as_array(result)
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


def _one_for_each(result: Any, count: int, scene: Scene) -> list[Any]:
    """What a batched function returned for an unknown number of sources, by measurement."""
    try:
        if isinstance(result, Directions):
            answers: list[Any] = [result.take(index) for index in range(len(result.count))]
        elif scene.searches_elevation and isinstance(result, tuple):
            answers = list(zip(*result, strict=True))
        else:
            answers = list(result)
    except (TypeError, ValueError):
        answers = []
    if len(answers) != count:
        raise ValueError(f"expected an answer for each of {count} measurements, got {len(answers)}")
    return answers


def _of_any_length(result: Any, scene: Scene, pairs: bool) -> Directions:
    """One measurement's answer: its directions, or as a bare integer their number alone."""
    if isinstance(result, Directions):
        if np.size(result.count) != 1:
            raise ValueError(f"expected one answer, got Directions for {np.size(result.count)}")
        return result if np.ndim(result.count) else result.take(np.newaxis)
    if hasattr(result, "angle_deg"):
        result, pairs = (result.angle_deg, result.elevation_deg), True
    values = _as_array(result)
    if values.dtype.kind in "iu" and not values.ndim:
        if not (0 <= values <= len(scene.array) or 0 <= values <= _most_sources(scene)):
            raise ValueError(
                f"a bare integer is a number of sources, and {len(scene.array)} elements cannot "
                f"show {result}; for one angle, return [{result}]"
            )
        return Directions.counted([values])
    if values.dtype.kind not in "fiu":
        raise ValueError(f"expected angles in degrees, [] for none, or a count; got {result!r}")
    if not values.ndim and np.isnan(values):
        return Directions.failures(1)
    if pairs and isinstance(result, tuple) and len(result) == 2 and values.ndim == 2:
        azimuths, elevations = values
    elif pairs and values.ndim == 2 and values.shape[1] == 2:
        azimuths, elevations = values.T
    elif not values.size or not (scene.searches_elevation or np.squeeze(values).ndim > 1):
        azimuths, elevations = values.ravel(), scene.elevations[0]
    else:
        wanted = "a tuple (azimuths, elevations)" if scene.searches_elevation else "a list"
        raise ValueError(f"expected {wanted} in degrees, got the shape {values.shape}")
    if not scene.searches_elevation:
        elevations = scene.elevations[0]
    is_broken = np.isinf(azimuths) | (np.isfinite(azimuths) & ~np.isfinite(elevations))
    return Directions.padded(azimuths[None], elevations, failed=is_broken.any())


def _most_sources(scene: Scene) -> int:
    """How many sources the elements can show, where that is more than their own number.

    A covariance shows one for each distinct baseline. Sources that differ in frequency have no such
    limit, so there only a gross excess is caught.
    """
    if scene.is_wideband or scene.signal == "tone":
        return len(scene.array) ** 2
    positions = scene.array.positions
    baselines = (positions[:, None] - positions).reshape(-1, 3).round(6) + 0.0
    return len(np.unique(baselines, axis=0)) // 2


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
            return call.function.objection(scene, counter=call.counter)
        if not scene.sources_known:
            some = scene.with_sources(min(self.sources, default=1))
            return self.objection(call, some) or _uncounted(call, scene)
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
        spacing, kind = call.arguments.get("spacing"), scene.schedule.kind
        elevated = scene.elevations[0] != 0 and not scene.searches_elevation
        needed = {
            "sources": scene.sources > 1 and not self.sources and f"{scene.sources} sources",
            "array": not scene.is_uniform_line and "an array that is no ideal uniform line",
            "schedule": kind in ("switched", "wideband") and f"a {kind} schedule",
            "elevations": elevated and (call.takes("array") or not spacing) and "the elevation",
        }
        for argument, fact in needed.items():
            if fact and not call.takes(argument):
                return f"cannot know of {fact}, as it has no argument `{argument}`"
        if spacing and spacing.default is spacing.empty and scene.line is None:
            return "asks for `spacing`, which only a line has; give that argument a default"
        return None


def _uncounted(call: EstimatorCall, scene: Scene) -> str | None:
    """Why a user's function cannot work without being told the number of sources."""
    if call.counter is not None:
        lack = counter_objection(call.counter, scene)
        return lack and f"has a counter that {lack}"
    if call.defaults(["sources"]).get("sources") is None:
        return None
    return (
        "needs `sources`, which is not known; if it counts for itself, give that argument the "
        "default None, and otherwise give it a counter, such as counter: mdl"
    )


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
