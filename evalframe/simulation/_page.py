"""One page of simulated trials, from the sources to the finished measurement.

Until it is finished, a measurement is held as ``(trials, D, W)``, where a window is the D entries
that are read at one instant. A snapshot is a window too, and so is one frame of one bin.
"""

from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from evalframe._base import Complexes, Mask, Reals
from evalframe.model import TURN, Array, TransformedArray, by_instant, unit_vectors
from evalframe.simulation._faults import apply_faults, dead_flags
from evalframe.simulation._stages import drawn, stage_of, transformed
from evalframe.simulation._streams import stream

if TYPE_CHECKING:
    from evalframe.simulation._simulation import SimulatedCell

_GAIN_NODES = 64


class Page:
    """The sources of a page are drawn at once, and its measurements on request.

    Attributes:
        scene: the true one, which knows the number of sources.
        angle_deg, elevation_deg, frequency: of each source, ``(trials, K)``.
        amplitudes: ``(trials, K)``, with a random phase and the modulus of the cell's SNR.
        waveforms: ``(trials, K, W)``, or ``(trials, K, 1)`` for constant signals. They include
            each source's own power.
    """

    def __init__(self, cell: "SimulatedCell", index: int) -> None:
        self.simulation, self.scene = cell.simulation, cell.true_scene
        self._key, self._modulus = (*cell.labels, index), 10 ** (cell.snr_db / 20)
        self._instants = by_instant(self.scene.schedule)
        sources, trials, rng = self.simulation.emitters, cell.page_length, self._rng("source")
        self.angle_deg = sources.draw_angles(rng, trials, self.simulation.span, self.scene)
        self.amplitudes = self._random_phases(rng, self._modulus)
        self.elevation_deg = self._rng("elevation").uniform(
            *self.scene.elevations, self.angle_deg.shape
        )
        self._context = {
            "array": self.scene.array,
            "schedule": self.scene.schedule,
            "angle_deg": self.angle_deg,
            "elevation_deg": self.elevation_deg,
            "power": 1 + self._mean_gain() * float(np.sum((self._modulus * sources.moduli) ** 2)),
            "element": self._instants.element,
        }
        if not self.scene.is_wideband:
            self._context["steps"] = self._instants.time / self._instants.shortest_step
        self.waveforms, self.frequency = sources.draw_waveforms(
            self._rng("signal"), trials, self.scene, self._context
        )

    def measurements(self) -> tuple[Complexes, Mask | None]:
        """The measurements, ``(trials, 1, *schedule.shape)``, and their mask if there is one."""
        signal = self._received(self.angle_deg, self.amplitudes)
        if self._impairments("echo"):
            echo = self._impaired("echo", np.zeros_like(signal), other_path=self._other_path)
            signal = signal + self._modulus * echo
        signal = self._impaired("signal", signal)
        noise, rng = self.simulation.noise, self._rng("noise")
        x = drawn("the noise model", noise, rng, signal.shape, self._context)
        x += signal  # a second array of this size costs half as much as drawing the first
        faults, grid = self.simulation.faults, self.simulation.array.grid(len(self.scene.array))
        dead = self._by_window(dead_flags(faults.dead, grid, "faults.dead").ravel())
        x, mask = apply_faults(x[:, None], dead, faults, self._rng("faults"))
        x = self._impaired("x", self._instants.entries(x[:, 0]))
        return x[:, None], None if mask is None else self._instants.entries(mask)

    def _mean_gain(self) -> float:
        """The power gain of the known response, over the elements and the sources' azimuths."""
        if self.scene.array.is_ideal:
            return 1.0
        angle_deg = np.linspace(*self.simulation.span, _GAIN_NODES)
        response = self.scene.array.steering(angle_deg, np.mean(self.scene.elevations))
        return float(np.mean(np.abs(response) ** 2))

    def _rng(self, *role: str) -> np.random.Generator:
        return stream(self.simulation.seed, *self._key, *role)

    def _random_phases(self, rng: np.random.Generator, modulus: float) -> Complexes:
        return np.asarray(modulus * np.exp(2j * np.pi * rng.random(self.angle_deg.shape)))

    def _other_path(self, rng: np.random.Generator, angle_deg: Reals, modulus: float) -> Complexes:
        """The sources' waveforms from other angles, each with a new phase in each trial."""
        return self._received(angle_deg, self._random_phases(rng, modulus))

    def _received(self, angle_deg: Reals, amplitudes: Complexes) -> Complexes:
        """The sum of the waveforms from these angles, as the schedule reads it."""
        if not angle_deg.size:
            return np.zeros((len(angle_deg), *self._instants.element.shape), np.complex128)
        if (frequencies := self.scene.schedule.frequencies) is not None:
            by_bin = zip(frequencies, np.split(self.waveforms, len(frequencies), -1), strict=True)
            bins = [
                (amplitudes[..., None] * self._response(angle_deg, f)).mT @ s for f, s in by_bin
            ]
            return np.concatenate(bins, axis=-1)
        weighted = amplitudes[..., None] * self._response(angle_deg)
        if self.scene.signal == "constant":
            return self._by_window((weighted * self.waveforms).sum(axis=1))
        if self.scene.schedule.kind == "snapshots":  # the same, with no temporary arrays
            return np.asarray(weighted.mT @ self.waveforms)
        each = zip(weighted.swapaxes(0, 1), self.waveforms.swapaxes(0, 1), strict=True)
        return np.asarray(reduce(np.add, (self._by_window(a) * s[:, None] for a, s in each)))

    def _response(self, angle_deg: Reals, frequency: float = 1) -> Complexes:
        """The true response, ``(trials, K, M)``, at this multiple of the centre frequency."""
        array = self.scene.array.at(frequency) if self.scene.is_wideband else self.scene.array
        if self.simulation.emitters.range is not None or self._impairments("positions"):
            response = self._to_true_wave(array, angle_deg, frequency)
        else:
            model = array if self.scene.is_wideband else self.scene
            response = model.steering(angle_deg, self.elevation_deg)
        impaired = self._impaired("response", response.mT, angle_deg=angle_deg, array=array)
        return np.asarray(impaired.mT)

    def _to_true_wave(self, array: Array, angle_deg: Reals, frequency: float) -> Complexes:
        """The response to a near source, or of displaced elements, whose patterns stay the same."""
        if isinstance(array, TransformedArray):  # coupling mixes what the elements truly receive
            elements, matrix = array.parts
            return self._to_true_wave(elements, angle_deg, frequency) @ matrix.T
        nominal = array.positions / frequency
        positions = self._impaired("positions", np.tile(nominal, (len(angle_deg), 1, 1)))
        towards = unit_vectors(angle_deg, self.elevation_deg)
        gain, lead = _wavefront(nominal, positions, towards, self.simulation.emitters.range)
        departure = gain * np.exp(1j * TURN * frequency * lead)
        return np.asarray(array.steering(angle_deg, self.elevation_deg) * departure)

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

    def _impairments(self, stage: str) -> list[str]:
        active = self.simulation.active_impairments
        return [name for name, each in active.items() if stage_of(name, each) == stage]

    def _impaired(self, stage: str, values: Any, **context: Any) -> Any:
        """Each impairment's stream starts afresh, so all paths meet the same array errors."""
        for name in self._impairments(stage):
            impairment, rng = self.simulation.impairments[name], self._rng("impairment", name)
            subject = f"impairments.{name}"
            values = transformed(subject, impairment, rng, values, self._context | context)
        return values


def _wavefront(
    nominal: Reals, positions: Reals, towards: Reals, distance: float | None
) -> tuple[Reals | float, Reals]:
    """The true wave's gain, and its lead in wavelengths, over a plane wave at the nominal places.

    ``positions`` is ``(trials, M, 3)``, ``towards`` is ``(trials, K, 3)``, and both results are
    ``(trials, K, M)``. A source's direction, distance and power are those at the array's centre.
    """
    centre = nominal.mean(axis=0)
    along, expected = towards @ (positions - centre).mT, towards @ (nominal - centre).T
    if distance is None:
        return 1.0, along - expected
    # With d the distance to an element, this is r^2 - d^2. Dividing it by r + d keeps all digits.
    excess = 2 * distance * along - np.sum((positions - centre) ** 2, axis=-1)[:, None]
    to_element = np.sqrt(distance**2 - excess)
    return distance / to_element, excess / (distance + to_element) - expected
