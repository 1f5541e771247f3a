"""How any estimator, built in or a user's, is called on a batch of measurements."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import unknown_name
from evalframe.model import Scene

# A function is given those of these that its signature names. The first three cannot be set as
# parameters; the others can, and are then left alone.
ALWAYS_GIVEN = ("spacing", "sector", "mask")
SCENE_ARGUMENTS = ("sources", "array", "schedule", "signal", "elevations")
NOISE_ARGUMENTS = ("snr_db", "noise_variance")
SUPPLIED_BY_CALLER = (*ALWAYS_GIVEN, *SCENE_ARGUMENTS, *NOISE_ARGUMENTS)


@dataclass(frozen=True)
class EstimatorCall:
    """A function with its parameters. It is given only the arguments that its signature names."""

    function: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)
    batched: bool | None = None  # None: as the function's own ``batched`` attribute says

    @cached_property
    def arguments(self) -> Mapping[str, inspect.Parameter]:
        """Those after the measurement, whatever that is named."""
        return dict(list(inspect.signature(self.function).parameters.items())[1:])

    @property
    def is_batched(self) -> bool:
        declared = getattr(self.function, "batched", False)
        return bool(declared if self.batched is None else self.batched)

    @property
    def is_built_in(self) -> bool:
        return type(self.function).__module__ == "evalframe.doa._contract._estimator"

    def takes(self, argument: str) -> bool:
        return argument in self.arguments

    def defaults(self, names: Collection[str]) -> dict[str, Any]:
        """Of those among its arguments that no parameter sets; ``Parameter.empty`` if none."""
        unset = (name for name in names if self.takes(name) and name not in self.parameters)
        return {name: self.arguments[name].default for name in unset}

    def asks_for(self, names: Collection[str], scene: Scene) -> tuple[str, ...]:
        """The first release knew the paper's scene alone, and left all other defaults as they are.

        So there, and for the noise in any scene, a default other than None stays.
        """
        own = (*NOISE_ARGUMENTS, *SCENE_ARGUMENTS * scene.is_paper)
        return tuple(
            name
            for name, default in self.defaults(names).items()
            if name not in own or default is None or default is inspect.Parameter.empty
        )

    def directions(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: NDArray[np.bool_] | None = None,
        known: Mapping[str, float] | None = None,
    ) -> NDArray[np.float64]:
        """``(n, K, 2)`` azimuths and elevations of ``(n, *schedule.shape)`` measurements.

        ``known`` holds the values of `NOISE_ARGUMENTS`, where the data has them.
        """
        mask = mask if self.takes("mask") else None
        if self.is_built_in:
            found = self.function.locate(x, scene, mask, self.parameters, assess=False)
            return np.stack([found.angle_deg, found.elevation_deg], axis=-1)
        offered = {**self._of_scene(scene), **(known or {})}
        named = {name: offered[name] for name in self.asks_for(offered, scene)}
        named |= self.parameters
        pairs = scene.searches_elevation or self.takes("elevations")

        def call(part: int | slice, count: int) -> NDArray[np.float64]:
            masked = {} if mask is None else {"mask": mask[part]}
            return _directions(self.function(x[part], **named, **masked), count, scene, pairs)

        if self.is_batched:
            return call(slice(None), len(x))
        return np.concatenate([call(index, 1) for index in range(len(x))])

    def _of_scene(self, scene: Scene) -> dict[str, Any]:
        values = {name: getattr(scene, name) for name in ("sector", *SCENE_ARGUMENTS)}
        # From above the horizon a line looks shorter; who knows the elevation allows for that.
        line = scene.grid if self.takes("elevations") and any(scene.elevations) else scene.line
        return values if line is None else {**values, "spacing": line.spacing}


def check_parameters(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    owner: str,
    positional: int,
    supplied: Collection[str] = SUPPLIED_BY_CALLER,
) -> None:
    """Refuse parameters that ``function`` does not take after its first ``positional`` ones."""
    signature = inspect.signature(function)
    declared = list(signature.parameters.values())
    names = [parameter.name for parameter in declared[positional:]]
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in declared):
        known = [name for name in names if name not in ALWAYS_GIVEN]
        for name in parameters:
            if name not in known:
                raise ValueError(f"{owner}: {unknown_name('parameter', name, known)}")
    given = {name: None for name in supplied if name in names}
    try:
        signature.bind(*[None] * positional, **{**given, **parameters})
    except TypeError as error:
        offer = f"; it can ask for {', '.join(supplied)}" if supplied else ""
        raise ValueError(f"{owner} cannot be called with its parameters: {error}{offer}") from None


def _directions(result: Any, count: int, scene: Scene, pairs: bool) -> NDArray[np.float64]:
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
    if is_pair := is_pair and (values.ndim > 1 or count * scene.sources == 1):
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
