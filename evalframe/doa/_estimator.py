"""What a built-in estimator is: a few lines of mathematics, its traits, and the common contract."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, update_wrapper, wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, Reals, positive_number, split_masked, unknown_name
from evalframe.doa._ambiguity import ambiguity, without_aliases
from evalframe.doa._counting import counter_objection, with_counter
from evalframe.doa._needs import PAPER_SCENE, WIDEBAND, Need
from evalframe.doa._parameters import check_parameters
from evalframe.doa._subspace._peaks import peak_directions
from evalframe.doa._subspace._spectra import SpatialSpectrum
from evalframe.model import (
    TURN,
    AliasingWarning,
    Array,
    Chunks,
    Directions,
    Scene,
    Schedule,
    angle_to_phase,
    batch_shape,
    checked_mask,
    checked_matrices,
    live_elements,
    prepared_chunks,
)

# Estimators of one family share a colour in figures, and bundled lists run in this order.
FAMILIES = (
    *("least_squares", "robust", "adaptive", "pencil", "music", "smoothing", "rooting", "esprit"),
    *("capon", "beamformer", "toeplitz", "sparse", "covariance_fit", "voting"),
)
_DB_PER_DOUBLING = 20 * math.log10(2)
_MASK_ALIAS_MESSAGE = (
    "the mask leaves only evenly spaced elements, too far apart to tell apart all angles in the "
    "sector, so the alias nearest broadside is returned; narrow the sector, or mask less"
)
_COUNTER = inspect.Parameter("counter", inspect.Parameter.KEYWORD_ONLY, default=None)
# What every estimator's docstring ends with.
_SHORT_CALL = """

Called by name, it takes ``(..., D, W)`` matrices of one source on a uniform line, and returns
degrees of shape ``(...)``. Other scenes go through ``estimate_directions``.

>>> import evalframe as ef
>>> from evalframe.doa import {name}
>>> X = ef.Array.line(8).steering(20)[ef.Schedule.sliding(4, 5).element]
>>> print({name}(X).round({digits}))
20.0
"""
_WIDEBAND_CALL = """

It is called through ``estimate_directions``, on ``(..., M, bins, frames)`` as ``stft`` gives them.

>>> import evalframe as ef
>>> array, schedule = ef.Array.line(8, 0.4), ef.Schedule.wideband(8, [0.9, 1, 1.1], frames=1)
>>> x = np.stack([array.at(f).steering(20) for f in schedule.frequencies], axis=1)[..., None]
>>> print(ef.estimate_directions(x, 1, array, schedule, method="{name}").angle_deg.round(1))
[20.]
"""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What an estimator declares about itself, so that no list elsewhere needs to name it.

    Attributes:
        family: one of `FAMILIES`.
        needs: what it takes, as conditions on the scene.
        counts: whether it finds the number of sources itself where the scene does not give it.
            Any other is told the number that a counter finds.
        takes_covariance: whether only X X^H matters to it, so that a `Covariance` will do.
        wideband: whether it allows for each entry's frequency.
        variant_of: the estimator that it is another reading of.
        resolution_deg: about the error that its default grid leaves, if it is tied to one.
        trusts_window_phases: whether it needs sliding windows to be coherent with each other.
        in_paper: whether it is one of the paper's seven.
        standard: whether it joins a bundled list that is meant for another kind of scene.
        preference: of the estimators that suit a scene, the highest above 0 is the default.
    """

    family: str
    needs: Sequence[Need]
    counts: bool = False
    takes_covariance: bool = False
    wideband: bool = False
    variant_of: str | None = None
    resolution_deg: float = 0.0
    trusts_window_phases: bool = True
    in_paper: bool = False
    standard: bool | Callable[[Scene], bool] = False
    preference: int | Callable[[Scene], int] = 0

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ValueError(unknown_name("family", self.family, FAMILIES))


@dataclass(frozen=True)
class LineSolver:
    """A tuned route for the paper's scene, which returns one phase step for each matrix.

    Attributes:
        solve: is called as ``solve(x, line, *, [mask,] **parameters)``. The phase from element to
            element is best sought in ``line.phase_interval``. Any other is taken modulo a turn,
            and then to the nearest edge of the sector.
        prepare: yields the chunks that ``solve`` gets.
        assess: is called as ``assess(x, scene, mask, angle_deg)`` where standard errors and powers
            are wanted, and adds them to the ``(n, 1)`` angles.
    """

    solve: Callable[..., Reals]
    prepare: Callable[[NDArray[Any], Mask | None, Scene], Chunks] = prepared_chunks
    assess: Callable[[Complexes, Scene, Mask | None, Reals], Directions] | None = None


class Estimator:
    """A built-in method, with its traits and the revision of its numbers."""

    __name__: str
    batched = True

    def __init__(
        self,
        core: Callable[..., Any],
        revision: int,
        traits: Traits,
        tuned: LineSolver | None = None,
        spectrum: Callable[..., SpatialSpectrum] | None = None,
    ) -> None:
        update_wrapper(self, core)
        usage = _WIDEBAND_CALL if WIDEBAND in traits.needs else _SHORT_CALL
        usage = usage.format(name=core.__name__, digits=1 if traits.resolution_deg else 3)
        self.__doc__ = inspect.cleandoc(core.__doc__ or "") + usage
        self.revision, self.traits, self.spectrum = revision, traits, spectrum
        self._core, self._tuned = core, tuned
        own = list(inspect.signature(core).parameters.values())[2:]
        own.append(_COUNTER)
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
    ) -> Reals:
        """One source on a uniform line: degrees, of shape ``(...)``, from ``(..., D, W)`` data."""
        matrices, scene, mask = self.on_line(x, spacing, sector, parameters.pop("mask", None))
        return self.locate(matrices, scene, mask, parameters, assess=False).angle_deg[..., 0][()]

    def __reduce__(self) -> str:
        return self.__name__

    def __repr__(self) -> str:
        return f"<estimator {self.__name__}>"

    @property
    def takes_mask(self) -> bool:
        return "mask" in self._parameters

    def check_parameters(self, parameters: Mapping[str, Any]) -> None:
        if not self._parameters.issuperset(parameters):
            check_parameters(self, parameters, self.__name__, positional=1)

    def objection(self, scene: Scene, masked: bool = False, counter: Any = None) -> str | None:
        """Why it cannot work on this scene, as the rest of a sentence that its name begins."""
        if scene.is_wideband and not self.traits.wideband:
            return "is a narrowband method, and this scene is wideband"
        if scene.is_covariance and not self.traits.takes_covariance:
            return "needs the snapshots themselves, not their covariance"
        for need in self.traits.needs:
            if lack := need(scene if scene.sources_known else scene.with_sources(1)):
                return lack
        if self._needs_counter(scene, counter) and (lack := counter_objection(counter, scene)):
            return f"must be told the number of sources, and its counter {lack}"
        return "takes no mask" if masked and not self.takes_mask else None

    def _needs_counter(self, scene: Scene, counter: Any) -> bool:
        return not scene.sources_known and (counter is not None or not self.traits.counts)

    def on_line(
        self, x: ArrayLike, spacing: float, sector: tuple[float, float], mask: ArrayLike | None
    ) -> tuple[NDArray[Any], Scene, Mask | None]:
        """The checked matrices, scene and mask of a call for one source on a uniform line.

        A method for snapshots takes each column as a snapshot of a line of D elements.
        """
        if WIDEBAND in self.traits.needs:
            raise ValueError(f"{self.__name__} is wideband; call it through estimate_directions")
        x, mask = split_masked(x, mask)
        if mask is not None and not self.takes_mask:
            raise ValueError(f"{self.__name__} takes no mask; hankel_l1 and hankel_l2 do")
        matrices = checked_matrices(x)
        scene = Scene.paper(matrices.shape[-2:], spacing, sector)
        if self.objection(scene):
            schedule = Schedule.snapshots(*matrices.shape[-2:])
            scene = Scene.of(schedule, Array.line(schedule.elements, spacing), sector=sector)
        return matrices, scene, checked_mask(mask, matrices.shape)

    def locate(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: Mask | None,
        parameters: Mapping[str, Any],
        *,
        assess: bool = True,
    ) -> Directions:
        """The sources in ``(..., *schedule.shape)`` measurements of a scene that suits it.

        With ``assess`` false, it may leave out standard errors and powers to save time.
        """
        self.check_parameters(parameters)
        parameters = dict(parameters)
        if self._needs_counter(scene, counter := parameters.pop("counter", None)):
            told = partial(self.locate, parameters=parameters, assess=assess)
            return with_counter(told, self.objection, x, scene, mask, counter)
        if scene.is_paper:
            found, aliasing = self._in_paper_scene(x, scene, mask, parameters, assess)
        else:
            found, aliasing = self._by_core(x, scene, mask, parameters), ambiguity(scene, mask)
        if aliasing:
            warnings.warn(aliasing, AliasingWarning, stacklevel=3)
        none = [] if found else [Directions.failures(0, scene.sources)]
        return Directions.joined(found + none, batch_shape(x, scene))

    def _by_core(
        self, x: NDArray[Any], scene: Scene, mask: Mask | None, parameters: Mapping[str, Any]
    ) -> list[Directions]:
        searched, parts = without_aliases(scene), []
        for chunk in prepared_chunks(x, mask, scene):
            values, given = in_noise_units(chunk.values, chunk.exponents, parameters)
            found = self._core(values, searched, **chunk.keywords, **given)
            parts.append(_in_given_units(found, chunk.exponents))
        return parts

    def _in_paper_scene(
        self,
        x: NDArray[Any],
        scene: Scene,
        mask: Mask | None,
        parameters: Mapping[str, Any],
        assess: bool,
    ) -> tuple[list[Directions], str | None]:
        """This is the one place where a tuned solver is chosen. It also returns any warning."""
        line, tuned = scene.line, self._tuned
        assert line is not None
        if tuned is None:
            parts = [found.angle_deg[:, 0] for found in self._by_core(x, scene, mask, parameters)]
        else:
            parts = [
                line.angle_deg(tuned.solve(chunk.values, line, **chunk.keywords, **parameters))
                for chunk in tuned.prepare(x, mask, scene)
            ]
        angles, aliasing = _nearest_broadside(np.concatenate([[], *parts]), scene, mask)
        if not (assess and tuned and tuned.assess):
            return [Directions.of(angles[:, None], scene.elevations[0])], aliasing
        assessed = []
        for chunk in prepared_chunks(x, mask, scene):
            found = tuned.assess(chunk.values, scene, chunk.mask, angles[chunk.part, None])
            assessed.append(_in_given_units(found, chunk.exponents))
        return assessed, aliasing


def estimator(
    *,
    revision: int,
    tuned: LineSolver | None = None,
    spectrum: Callable[..., SpatialSpectrum] | None = None,
    **traits: Any,
) -> Callable[[Callable[..., Directions]], Estimator]:
    """Make an estimator of ``core(x, scene, *, [mask=None,] **parameters) -> Directions``.

    The core gets chunks ``(n, *schedule.shape)`` as `prepared_chunks` yields them.

    Args:
        revision: raise it with any change that moves the estimates by more than rounding, so that
            stored results are not mixed with new ones.
        tuned: takes the core's place in the paper's scene.
        spectrum: is called like the core, and returns what `evalframe.spectrum` shows.
        **traits: the fields of `Traits`.
    """
    return lambda core: Estimator(core, revision, Traits(**traits), tuned, spectrum)


def spectral_estimator(
    *, revision: int, **traits: Any
) -> Callable[[Callable[..., SpatialSpectrum]], Estimator]:
    """As `estimator`, of a core that returns the spectrum whose K highest peaks are the sources."""

    def decorate(spectrum: Callable[..., SpatialSpectrum]) -> Estimator:
        @wraps(spectrum)
        def core(x: Complexes, scene: Scene, **parameters: Any) -> Directions:
            return peak_directions(spectrum(x, scene, **parameters), scene)

        return Estimator(core, revision, Traits(**traits), spectrum=spectrum)

    return decorate


def line_estimator(*, revision: int, **traits: Any) -> Callable[[Callable[..., Reals]], Estimator]:
    """Make an estimator, for the paper's scene alone, of the ``solve`` of a `LineSolver`."""
    declared = Traits(needs=PAPER_SCENE, **traits)
    return lambda solve: Estimator(solve, revision, declared, LineSolver(solve))


def _nearest_broadside(
    angle_deg: Reals, scene: Scene, mask: Mask | None
) -> tuple[Reals, str | None]:
    """For one source on a uniform line: each angle's alias nearest broadside, and any warning.

    Where a mask leaves only every g-th element, a fit repeats every 1/g turn of phase.
    """
    line = scene.line
    assert line is not None
    warning = line.alias_message if line.has_aliases else None
    if mask is None:
        return angle_deg, warning
    live = live_elements(mask.reshape(-1, *scene.schedule.shape), scene.schedule)
    offsets = np.arange(live.shape[1]) - live.argmax(axis=1)[:, None]
    stride = np.gcd.reduce(np.where(live, offsets, 0), axis=1)
    low, high = line.phase_interval
    aliased = (stride > 1) & (TURN / stride < high - low)
    if not aliased.any():
        return angle_deg, warning
    phase, period = angle_to_phase(angle_deg, line.spacing), TURN / stride
    least, most = np.ceil((low - phase) / period), np.floor((high - phase) / period)
    shifts = np.clip(np.round(-phase / period), np.minimum(least, 0), np.maximum(most, 0))
    moved = line.angle_deg(phase + shifts * period)
    return np.where(aliased & (shifts != 0), moved, angle_deg), warning or _MASK_ALIAS_MESSAGE


def in_noise_units(
    values: Complexes, exponents: NDArray[np.int32] | None, parameters: Mapping[str, Any]
) -> tuple[Complexes, Mapping[str, Any]]:
    """Rescaled data have lost their unit. If their noise is told, it becomes the unit."""
    if exponents is None or (told := parameters.get("noise_variance")) is None:
        return values, parameters
    scales = np.ldexp(positive_number("noise_variance", told) ** -0.5, exponents)
    return (values.T * scales).T, {**parameters, "noise_variance": 1.0}


def _in_given_units(found: Directions, exponents: NDArray[np.int32] | None) -> Directions:
    if exponents is None:
        return found
    return replace(found, power_db=found.power_db + _DB_PER_DOUBLING * exponents[:, None])
