"""How any estimator, built in or a user's, is called on a batch of matrices."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base._spelling import unknown_name
from evalframe.doa._scene import Scene

SUPPLIED_BY_CALLER = ("spacing", "sector", "mask")


@dataclass(frozen=True)
class EstimatorCall:
    """A function with its parameters. It is given only the arguments that its signature names."""

    function: Callable[..., Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    batched: bool | None = None  # None: as the function's own ``batched`` attribute says

    def takes(self, argument: str) -> bool:
        return argument in inspect.signature(self.function).parameters

    def directions(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: NDArray[np.bool_] | None = None,
        snr_db: float | None = None,
    ) -> NDArray[np.float64]:
        """``(n, K, 2)`` azimuths and elevations of ``(n, *schedule.shape)`` measurements."""
        if locate := getattr(self.function, "locate", None):
            mask = mask if self.takes("mask") else None
            found = locate(x, scene, mask, self.parameters, assess=False)
            return np.stack([found.angle_deg, found.elevation_deg], axis=-1)
        assert scene.line is not None
        angles = self(x, scene.line.spacing, scene.sector, mask)[:, None]
        return np.stack(np.broadcast_arrays(angles, scene.elevations[0]), axis=-1)

    def __call__(
        self,
        x: NDArray[Any],
        spacing: float,
        sector: tuple[float, float],
        mask: NDArray[np.bool_] | None = None,
    ) -> NDArray[np.float64]:
        """Degrees for each matrix of an ``(n, D, W)`` batch."""
        geometry = {"spacing": spacing, "sector": sector}
        named = {**self.parameters, **{k: v for k, v in geometry.items() if self.takes(k)}}
        if not self.takes("mask"):
            mask = None

        def call(part: int | slice) -> Any:
            masked = {} if mask is None else {"mask": mask[part]}
            return self.function(x[part], **named, **masked)

        if getattr(self.function, "batched", False) if self.batched is None else self.batched:
            return _angles(call(slice(None)), len(x))
        return np.concatenate([_angles(call(index), 1) for index in range(len(x))])


def check_parameters(
    function: Callable[..., Any], parameters: Mapping[str, Any], owner: str, positional: int
) -> None:
    """Refuse parameters that ``function`` does not take after its first ``positional`` ones."""
    signature = inspect.signature(function)
    declared = list(signature.parameters.values())
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in declared):
        known = [p.name for p in declared[positional:] if p.name not in SUPPLIED_BY_CALLER]
        for name in parameters:
            if name not in known:
                raise ValueError(f"{owner}: {unknown_name('parameter', name, known)}")
    supplied = {name: None for name in SUPPLIED_BY_CALLER if name in signature.parameters}
    try:
        signature.bind(*[None] * positional, **supplied, **parameters)
    except TypeError as error:
        raise ValueError(f"{owner} cannot be called with its parameters: {error}") from None


def _angles(result: object, count: int) -> NDArray[np.float64]:
    angles = np.asarray(result)
    if angles.dtype.kind not in "fiu" or angles.size != count:
        got = "None" if result is None else f"{angles.dtype} of shape {angles.shape}"
        raise ValueError(f"expected one real angle in degrees for each matrix ({count}), got {got}")
    return angles.astype(np.float64).reshape(count)
