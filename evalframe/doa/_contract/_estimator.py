"""Turns a few lines of mathematics into an estimator that keeps the common contract."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, update_wrapper, wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe.doa._ambiguity import ambiguity, without_aliases
from evalframe.doa._contract._calling import check_parameters
from evalframe.doa._contract._line_solver import LineSolver
from evalframe.doa._contract._needs import PAPER_SCENE, Need
from evalframe.doa._subspace._peaks import peak_directions
from evalframe.doa._subspace._pseudospectrum import PseudoSpectrum
from evalframe.model import (
    AliasingWarning,
    Array,
    Directions,
    Mask,
    Measurements,
    Phases,
    Scene,
    Schedule,
    batch_shape,
    checked_mask,
    checked_matrices,
    prepared_chunks,
)

_DB_PER_DOUBLING = 20 * math.log10(2)
# What every estimator's docstring ends with.
_SHORT_CALL = """

Called by name, it takes ``(..., D, W)`` matrices of one source on a uniform line, and returns
degrees of shape ``(...)``. Other scenes go through ``estimate_directions``.

>>> import evalframe as ef
>>> from evalframe.doa import {name}
>>> X = ef.Array.line(8).steering(20)[ef.Schedule.sliding(4, 5).element]
>>> print({name}(X).round(3))
20.0
"""


class Estimator:
    """A built-in method, with what it needs of a scene and the revision of its numbers."""

    __name__: str
    batched = True
    pseudospectrum: Callable[..., PseudoSpectrum] | None = None

    def __init__(
        self,
        core: Callable[..., Any],
        revision: int,
        needs: Sequence[Need],
        tuned: LineSolver | None,
    ) -> None:
        update_wrapper(self, core)
        self.__doc__ = inspect.cleandoc(core.__doc__ or "") + _SHORT_CALL.format(name=core.__name__)
        self.revision, self._core, self._needs, self._tuned = revision, core, needs, tuned
        own = list(inspect.signature(core).parameters.values())[2:]
        self._parameters = {parameter.name for parameter in own}
        short = inspect.signature(self.__call__)
        self.__signature__ = short.replace(parameters=[*short.parameters.values()][:3] + own)

    def __call__(
        self,
        x: ArrayLike,
        *,
        spacing: float = 0.5,
        sector: tuple[float, float] = (-90, 90),
        **parameters: Any,
    ) -> NDArray[np.float64]:
        """One source on a uniform line: degrees of shape ``(...)`` from ``(..., D, W)`` matrices.

        A method for snapshots takes each column as a snapshot of a line of D elements.
        """
        mask = parameters.pop("mask", None)
        if mask is not None and not self.takes_mask:
            raise ValueError(f"{self.__name__} takes no mask; hankel_l1 and hankel_l2 do")
        matrices = checked_matrices(x)
        scene = Scene.paper(matrices.shape[-2:], spacing, sector)
        if self.objection(scene):
            schedule = Schedule.snapshots(*matrices.shape[-2:])
            scene = Scene.of(schedule, Array.line(schedule.elements, spacing), sector=sector)
        mask = checked_mask(mask, matrices.shape)
        return self.locate(matrices, scene, mask, parameters, assess=False).angle_deg[..., 0][()]

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<estimator {self.__name__}>"

    @property
    def takes_mask(self) -> bool:
        return "mask" in self._parameters

    @property
    def takes_snapshots(self) -> bool:
        return self.objection(Scene.of(Schedule.snapshots(8, 8))) is None

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        if not self._parameters.issuperset(parameters):
            check_parameters(self, parameters, self.__name__, positional=1)

    def objection(self, scene: Scene, masked: bool = False) -> str | None:
        """Why it cannot work on this scene, as the rest of a sentence that its name begins."""
        first = next(filter(None, (need(scene) for need in self._needs)), None)
        return first or ("takes no mask" if masked and not self.takes_mask else None)

    def locate(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: Mask | None,
        parameters: Mapping[str, Any],
        *,
        assess: bool = True,
    ) -> Directions:
        """The sources in ``(..., *schedule.shape)`` measurements of a scene that suits it."""
        self.check_parameters(parameters)
        parts = [Directions.of(np.empty((0, scene.sources)), 0)]
        if self._tuned is not None and scene.is_paper:
            angles, aliasing = self._tuned.angles(x, scene, mask, parameters)
            if assess and (describe := self._tuned.assess):
                for chunk in prepared_chunks(x, mask, scene):
                    found = describe(chunk.values, scene, chunk.mask, angles[chunk.part, None])
                    parts.append(_in_given_units(found, chunk.exponents))
            else:
                parts.append(Directions.of(angles[:, None], scene.elevations[0]))
        else:
            aliasing, searched = ambiguity(scene, mask), without_aliases(scene)
            for chunk in prepared_chunks(x, mask, scene):
                found = self._core(chunk.values, searched, **chunk.keywords, **parameters)
                parts.append(_in_given_units(found, chunk.exponents))
        if aliasing:
            warnings.warn(aliasing, AliasingWarning, stacklevel=3)
        return Directions.joined(parts, batch_shape(x, scene))


def estimator(
    *, revision: int, needs: Sequence[Need], tuned: LineSolver | None = None
) -> Callable[[Callable[..., Directions]], Estimator]:
    """Make an estimator of ``core(x, scene, *, [mask=None,] **parameters) -> Directions``.

    The core gets chunks ``(n, *schedule.shape)`` as `prepared_chunks` yields them. In the paper's
    scene, ``tuned`` takes its place. Raise ``revision`` with any change that moves the estimates
    by more than rounding, so that stored results are not mixed with new ones.
    """
    return partial(Estimator, revision=revision, needs=needs, tuned=tuned)


def spectral_estimator(
    *, revision: int, needs: Sequence[Need], tuned: LineSolver | None = None
) -> Callable[[Callable[..., PseudoSpectrum]], Estimator]:
    """As `estimator`, of a core that returns the spectrum whose K highest peaks are the sources."""

    def decorate(pseudospectrum: Callable[..., PseudoSpectrum]) -> Estimator:
        @wraps(pseudospectrum)
        def core(x: Measurements, scene: Scene, **parameters: Any) -> Directions:
            return peak_directions(pseudospectrum(x, scene, **parameters), scene)

        made = Estimator(core, revision, needs, tuned)
        made.pseudospectrum = pseudospectrum
        return made

    return decorate


def line_estimator(*, revision: int) -> Callable[[Callable[..., Phases]], Estimator]:
    """Make an estimator, for the paper's scene alone, of the function of a `LineSolver`."""
    return lambda solve: Estimator(solve, revision, PAPER_SCENE, LineSolver(solve))


def _in_given_units(found: Directions, exponents: NDArray[np.int32] | None) -> Directions:
    if exponents is None:
        return found
    return replace(found, power_db=found.power_db + _DB_PER_DOUBLING * exponents[:, None])
