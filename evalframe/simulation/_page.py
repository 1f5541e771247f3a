"""One page of simulated trials, from the sources to the finished measurement.

Until it is finished, a measurement is held as ``(trials, D, W)``, where a window is the D entries
that are read at one instant. A snapshot is a window too.

An impairment is a function of a random generator and of what it transforms, which the name of its
second argument chooses. They are applied in this order:

- ``response``: the array's response to each source, ``(trials, M, K)``;
- ``echo``: all that arrives on other paths, relative to a direct path of modulus 1;
- ``signal``: the measurement without noise;
- ``x``: the finished measurement, ``(trials, *schedule.shape)``.

Any further argument without a default is filled by name from `Page.context`.
"""

import inspect
from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from evalframe._base import Complexes, Mask, Reals
from evalframe.model import by_instant
from evalframe.simulation._faults import apply_faults, dead_flags
from evalframe.simulation._streams import stream

if TYPE_CHECKING:
    from evalframe.simulation._simulation import SimulatedCell

Noise: TypeAlias = Callable[[np.random.Generator, tuple[int, ...]], ArrayLike]
Impairment: TypeAlias = Callable[..., Any]

STAGES = ("response", "echo", "signal", "x")


def stage_of(name: str, impairment: Impairment) -> str:
    """What an impairment transforms."""
    arguments = list(inspect.signature(impairment).parameters)
    if len(arguments) < 2 or arguments[1] not in STAGES:
        raise ValueError(
            f"impairments.{name} must begin with the arguments (rng, response) to change the "
            "array's response, (rng, signal) for the measurement without noise, or (rng, x) for "
            f"the finished one; it has ({', '.join(arguments)})"
        )
    return arguments[1]


class Page:
    """The sources of a page are drawn at once, and its measurements on request.

    Attributes:
        angle_deg, elevation_deg, frequency: of each source, ``(trials, K)``.
        amplitudes: ``(trials, K)``, with a random phase and the modulus of the cell's SNR.
        waveforms: ``(trials, K, W)``, or ``(trials, K, 1)`` for constant signals. They include
            each source's own power.
    """

    def __init__(self, cell: "SimulatedCell", index: int) -> None:
        self.simulation, self.scene = cell.simulation, cell.scene
        self._key, self._modulus = (*cell.labels, index), 10 ** (cell.snr_db / 20)
        self._instants = by_instant(self.scene.schedule)
        sources, trials, rng = self.simulation.emitters, cell.page_length, self._rng("source")
        self.angle_deg = sources.draw_angles(rng, trials, self.simulation.span, self.scene)
        self.amplitudes = self._random_phases(rng, self._modulus)
        self.elevation_deg = self._rng("elevation").uniform(
            *self.scene.elevations, self.angle_deg.shape
        )
        self.waveforms, self.frequency = sources.draw_waveforms(
            self._rng("signal"), trials, self.scene
        )

    def measurements(self) -> tuple[Complexes, Mask | None]:
        """The measurements, ``(trials, 1, *schedule.shape)``, and their mask if there is one."""
        signal = self._received(self.angle_deg, self.amplitudes)
        if np.ndim(echo := self._impaired("echo", 0.0)):
            signal = signal + self._modulus * echo
        signal = self._impaired("signal", signal)
        x = self._noise(signal.shape)
        x += signal  # a second array of this size costs half as much as drawing the first
        faults, grid = self.simulation.faults, self.simulation.array.grid(len(self.scene.array))
        dead = self._by_window(dead_flags(faults.dead, grid, "faults.dead").ravel())
        x, mask = apply_faults(x[:, None], dead, faults, self._rng("faults"))
        x = self._impaired("x", self._instants.entries(x[:, 0]))
        return x[:, None], None if mask is None else self._instants.entries(mask)

    @property
    def context(self) -> dict[str, Any]:
        """What an impairment may ask for.

        ``element`` is the element that each entry of ``(D, W)`` reads. ``steps`` is each window's
        time since the first, in units of the shortest step between two.
        """
        return {
            "array": self.scene.array,
            "angle_deg": self.angle_deg,
            "elevation_deg": self.elevation_deg,
            "element": self._instants.element,
            "steps": self._instants.time / self._instants.shortest_step,
            "other_path": self._other_path,
        }

    def _rng(self, *role: str) -> np.random.Generator:
        return stream(self.simulation.seed, *self._key, *role)

    def _random_phases(self, rng: np.random.Generator, modulus: float) -> Complexes:
        return np.asarray(modulus * np.exp(2j * np.pi * rng.random(self.angle_deg.shape)))

    def _other_path(self, rng: np.random.Generator, angle_deg: Reals, modulus: float) -> Complexes:
        """The sources' waveforms from other angles, each with a new phase in each trial."""
        return self._received(angle_deg, self._random_phases(rng, modulus))

    def _received(self, angle_deg: Reals, amplitudes: Complexes) -> Complexes:
        """The sum of the waveforms from these angles, as the schedule reads it."""
        response = self.scene.steering(angle_deg, self.elevation_deg).mT
        response = self._impaired("response", response, angle_deg=angle_deg)
        weighted = amplitudes[..., None] * response.mT
        if self.scene.signal == "constant":
            return self._by_window((weighted * self.waveforms).sum(axis=1))
        if self.scene.schedule.kind == "snapshots":  # the same, with no temporary arrays
            return np.asarray(weighted.mT @ self.waveforms)
        each = zip(weighted.swapaxes(0, 1), self.waveforms.swapaxes(0, 1), strict=True)
        return np.asarray(reduce(np.add, (self._by_window(a) * s[:, None] for a, s in each)))

    def _by_window(self, per_element: NDArray[Any]) -> NDArray[Any]:
        """Values ``(..., M)`` as the schedule reads them, ``(..., D, W)``. Do not write to it."""
        element = self._instants.element
        match self.scene.schedule.kind:  # these two need no copy
            case "sliding":
                return sliding_window_view(per_element, element.shape[1], axis=-1)
            case "snapshots":
                shape = (*per_element.shape, element.shape[1])
                return np.broadcast_to(per_element[..., None], shape)
        return per_element[..., element]

    def _impaired(self, stage: str, values: Any, **context: Any) -> Any:
        """Each impairment's stream starts afresh, so all paths meet the same array errors."""
        for name, impairment in self.simulation.active_impairments.items():
            if stage_of(name, impairment) == stage:
                asked = _asked_for(impairment, self.context | context)
                values = impairment(self._rng("impairment", name), values, **asked)
        return values

    def _noise(self, shape: tuple[int, ...]) -> Complexes:
        """Samples that may be written to. A user's model is checked, and its array is copied."""
        noise = self.simulation.noise
        samples = noise(self._rng("noise"), shape)
        if type(noise).__module__.startswith(f"{__package__}."):
            return np.asarray(samples)
        return _checked("the noise model", samples, shape)


def _asked_for(function: Callable[..., Any], context: dict[str, Any]) -> dict[str, Any]:
    _, _, *further = inspect.signature(function).parameters.values()
    needed = [each.name for each in further if each.default is each.empty]
    return {name: context[name] for name in needed if name in context}


def _checked(subject: str, result: Any, shape: tuple[int, ...]) -> Complexes:
    """A complex copy of what a user's function returned."""
    samples = np.asarray(result)
    if samples.dtype.kind not in "iufc" or samples.shape != shape:
        got = "None" if result is None else f"{samples.dtype} of shape {samples.shape}"
        raise ValueError(
            f"{subject} must return complex numbers of the shape it is given, {shape}, but "
            f"returned {got}"
        )
    if not np.isfinite(samples).all():
        raise ValueError(f"{subject} returned NaN or infinity; its samples must be finite")
    return samples.astype(np.complex128, order="C")
