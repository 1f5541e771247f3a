"""The one way to open a recording: its array, its calibration, and the measurements cut from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Mask
from evalframe.doa import Framing
from evalframe.model import Array, LineArray, Schedule, make_schedule
from evalframe.readers import shape_text
from evalframe.recordings._calibration import calibrate
from evalframe.recordings._lines import Lines, UsableSnapshots, stretches, usable_snapshots
from evalframe.recordings._snapshots import MISSING, OpenFiles, Snapshots
from evalframe.recordings._spec import ALL_SNAPSHOTS, RecordingSpec, Reference, Responses
from evalframe.simulation import dead_flags

MODES = ("snapshot", "aligned", "recorded")
# Snapshots this close together are fetched in one read, which is cheaper than two.
ENTRIES_PER_READ = 2**14
# Of all channels in a wideband trial: a minute of four at 16 kHz, which takes 64 MiB as spectra.
MOST_TRIAL_SAMPLES = 2**22
# In the shortest wavelengths that real samples hold. Two microphones 5 mm apart at 8 kHz span 0.06.
LEAST_APERTURE = 0.01


@dataclass(frozen=True)
class Cutting:
    """How a grid is cut into lines, and those into sliding windows.

    ``keep_dead`` keeps the samples of dead elements.
    """

    rf_chains: int | None = None
    windows: str = "snapshot"
    along: str = "rows"
    keep_dead: bool = False


@dataclass(frozen=True)
class Instants:
    """Which of a recording's ``usable`` snapshots a trial's windows are read from.

    A trial takes ``count`` of them in order of time: ``step`` apart, or else anywhere. Neighbours
    in an oversampled stream have nearly one phase, which hides what switching an array costs.
    """

    usable: int
    count: int
    step: int | None = None

    @property
    def span(self) -> int:
        """The fewest snapshots that hold a trial."""
        return (self.count - 1) * (self.step or 1) + 1

    @property
    def starts(self) -> int:
        return self.usable - self.span + 1

    def at(self, starts: Indices) -> Indices:
        """``(trial, count)`` ranks from ``(trial, count)`` or ``(trial, 1)`` ascending starts."""
        return np.asarray(starts + (self.step or 1) * np.arange(self.count))

    def draw(self, rng: np.random.Generator, trials: int) -> Indices:
        uniform = rng.random((trials, 1 if self.step else self.count))
        return self.at(np.sort(uniform * self.starts).astype(np.intp))


@dataclass(frozen=True)
class Excerpt:
    """The samples that some trials need, each line of each snapshot once."""

    samples: NDArray[Any]  # (n, element), as stored
    index: Indices  # (trial, line, snapshot) into samples
    line: Indices  # (trial, line) into weights and dead
    weights: NDArray[Any]
    dead: Mask
    schedule: Schedule
    windows: str
    framing: Framing | None  # of a wideband recording

    def matrices(self, trials: slice) -> Complexes:
        """Calibrated, ``(trial, line, *schedule.shape)``.

        The model has one amplitude in all windows, but a source's phase moves between snapshots.
        ``aligned`` turns each snapshot to the phase of the first, measured on all healthy elements.
        """
        line, element = self.line[trials], self.schedule.element
        snapshots: Complexes = self.samples[self.index[trials]] * self.weights[line][..., None, :]
        if self.framing:
            return self.framing.transform(snapshots.swapaxes(-1, -2))
        if self.windows == "snapshot":
            return snapshots[..., 0, :][..., element]
        matrices = snapshots[..., np.arange(snapshots.shape[-2]), element]
        if self.windows == "aligned":
            healthy = np.where(self.dead[line][..., None, :], 0, snapshots)
            lead = np.angle((healthy * healthy[..., :1, :].conj()).sum(axis=-1))
            matrices = matrices * np.exp(-1j * lead)[..., None, :]
        return matrices

    def dead_entries(self, line: Indices) -> Mask:
        return self.dead[line][..., self.schedule.element]


class Recording:
    """A recording that has been checked and calibrated; `open_recording` makes one.

    A grid is cut into lines, and `array` is one of them, unless the spec names another kind of
    array or a switched schedule. Then the whole grid counts as one line. A recording is wideband if
    its array is in metres, and its snapshots are then samples in time.
    """

    def __init__(self, spec: RecordingSpec, cutting: Cutting, opened: OpenFiles) -> None:
        self.spec, self._cutting, self._opened = spec, cutting, opened
        self.is_wideband = spec.is_wideband
        stored = self._snapshots()
        self.is_sounder, self.length = stored.is_sounder, len(stored)
        self.is_complex = stored.dtype.kind == "c"
        self.rate = self.carrier = 0.0
        if self.is_wideband:
            self.rate, self.carrier = _rate_and_carrier(spec, stored)
        self.is_cut_into_lines = spec.array.is_plain_line and spec.schedule is None
        missing, calibration = stored.ports == MISSING, spec.calibration
        if self.is_cut_into_lines:
            spacing = _spacing(spec, cutting.along, self.is_sounder)
            self.lines = Lines.of(missing, spec.dead, cutting.along, cutting.keep_dead)
            self.array = Array.line(self.lines.dead.shape[1], spacing)
        else:
            element = _stored_elements(spec, stored)
            self.array, grid = _whole_array(spec, element, self.is_sounder)
            missing |= dead_flags(spec.dead, grid, "dead").ravel()[element]
            self.lines = Lines.of(missing, (), "whole", cutting.keep_dead)
            if isinstance(calibration, Responses):
                calibration = _as_stored(calibration, len(self.array), element)
            elif calibration is not None and spec.schedule is not None:
                raise ValueError("a switched receiver's calibration must be given as phases_deg")
        if not self.is_complex:
            _check_aperture(self.array, self.rate)
        self.usable = UsableSnapshots(stored, self.lines)
        del stored  # so that it may be unloaded to make room for the reference
        narrowband = self.array.at(self.carrier) if self.carrier else self.array
        self.calibration = calibrate(calibration, self.lines, narrowband, opened)

    @property
    def schedule(self) -> Schedule:
        """Of one measurement: a packet, sliding windows, consecutive snapshots, or frames."""
        return self.spec.schedule or self._cut[0]

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a measurement as it is cut. A packet is cut like one snapshot."""
        return self._cut[0].shape

    @property
    def instants(self) -> Instants:
        return self._cut[1]

    @cached_property
    def framing(self) -> Framing | None:
        if not self.is_wideband:
            return None
        spec = self.spec
        return Framing.of(
            self.rate, self.is_complex, spec.band, self.array, self.carrier, spec.frame
        )

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Calibrated samples ``(element, sample)``, silence included; zero where dead or NaN."""
        [values] = map(self.lines.take, self._snapshots().read([slice(start, stop)]))
        samples = np.where(self.lines.counted & np.isfinite(values), values, 0)[:, 0]
        return np.asarray((samples * self._weights).T)

    def slices(self) -> Iterator[NDArray[Any]]:
        """All usable snapshots as stored, ``(snapshot, line, element)``, and zero where dead."""
        for values in map(self.lines.take, stretches(self._snapshots())):
            usable = usable_snapshots(values, self.lines)
            if usable.any():
                yield np.where(self.lines.counted, values if usable.all() else values[usable], 0)

    def excerpt(self, ranks: Indices, line: Indices) -> Excerpt:
        """For ``(trial, snapshot)`` ranks among the usable snapshots, and ``(trial, line)``."""
        count = len(self.lines.kept)
        wanted = ranks[:, None] * count + line[..., None]
        distinct, index = np.unique(wanted, return_inverse=True)
        return Excerpt(
            samples=self._gather(self.usable.snapshot_numbers(distinct // count), distinct % count),
            index=index.reshape(wanted.shape),
            line=line,
            weights=self._weights,
            dead=self.lines.dead,
            schedule=self._cut[0],
            windows=self._cutting.windows if self._slides else "recorded",
            framing=self.framing,
        )

    @property
    def _weights(self) -> NDArray[Any]:
        return self.calibration.weights if self.is_complex else self.calibration.weights.real

    @property
    def _slides(self) -> bool:
        return self.spec.snapshots is None and self.spec.schedule is None and not self.is_wideband

    @cached_property
    def _cut(self) -> tuple[Schedule, Instants]:
        """Not worked out at once, as an array that is too small for windows still has slices."""
        elements, usable = self.lines.dead.shape[1], self.usable.count
        if self.framing:
            return _frames(elements, usable, self.framing, self.spec.snapshots)
        if self._slides:
            return _sliding_windows(elements, usable, self._cutting, self.spec.window_step)
        count = 1 if self.spec.snapshots is None else self.spec.snapshots
        return _consecutive_snapshots(elements, usable, count)

    def _snapshots(self) -> Snapshots:
        packet = None if self.spec.schedule is None else self.spec.schedule.element.size
        return Snapshots(self.spec.capture, self._opened, packet, self.is_wideband)

    def _gather(self, numbers: Indices, line: Indices) -> NDArray[Any]:
        """One line of each of these snapshots, which ascend; zero where samples do not count."""
        snapshots = self._snapshots()
        reach = max(1, ENTRIES_PER_READ // snapshots.stored_elements)
        edges = [*np.flatnonzero(np.diff(numbers // reach, prepend=-1)).tolist(), len(numbers)]
        groups = list(map(slice, edges, edges[1:]))
        spans = [slice(int(numbers[g.start]), int(numbers[g.stop - 1]) + 1) for g in groups]
        samples = np.empty((len(numbers), self.lines.dead.shape[1]), snapshots.dtype)
        for group, span, values in zip(groups, spans, snapshots.read(spans), strict=True):
            samples[group] = self.lines.take(values)[numbers[group] - span.start, line[group]]
        samples[~self.lines.counted[line]] = 0
        return samples


def open_recording(
    spec: RecordingSpec, cutting: Cutting | None = None, opened: OpenFiles | None = None
) -> Recording:
    """Reads the recording through once, to check it, and afterwards only what is asked for."""
    cutting = cutting or Cutting()
    if spec.schedule is not None and spec.snapshots is not None:
        raise ValueError("its packets follow a switched schedule, so it has no snapshots")
    if spec.schedule is not None and spec.is_wideband:
        raise ValueError("a switched receiver is narrowband, so its array needs a frequency too")
    is_sliding = (spec.snapshots, spec.schedule) == (None, None) and not spec.is_wideband
    if cutting.windows != "snapshot" and not is_sliding:
        raise ValueError(f"windows={cutting.windows} applies to sliding windows only")
    return Recording(spec, cutting, opened or OpenFiles())


def _rate_and_carrier(spec: RecordingSpec, stored: Snapshots) -> tuple[float, float]:
    """In hertz. Real samples have no carrier, and no phase that one number could calibrate."""
    rate = spec.sample_rate or _stated(stored.sample_rates, "sample_rate")
    if stored.dtype.kind == "c":
        meaning = ", which I and Q samples need: the frequency that the receiver was tuned to"
        return rate, spec.carrier or _stated(stored.carriers, "carrier", meaning)
    if spec.carrier:
        raise ValueError(
            "its samples are real, so it has no 'carrier'; for I and Q, give dtype 'iq'"
        )
    given = spec.calibration
    if isinstance(given, Reference) or (given and given.phases_deg):
        raise ValueError("real samples have no one phase to calibrate; give a list of gains alone")
    return rate, 0.0


def _check_aperture(array: Array, rate: float) -> None:
    """A radio's I and Q, read as real channels without their carrier, would give any angle."""
    highest = rate / 2
    if (aperture := np.ptp(array.at(highest).positions, axis=0).max()) < LEAST_APERTURE:
        raise ValueError(
            f"its samples are real and end at {highest:g} Hz, where the array is {aperture:.2g} "
            "wavelengths across and shows no direction; check 'speed' and that lengths are metres, "
            "or for channels that run I, Q, I, Q, give dtype 'iq' and 'carrier'"
        )


def _stated(values: set[float], key: str, meaning: str = "") -> float:
    """The one value that a recording's files state for this key."""
    name = key.replace("_", " ")
    if not values:
        raise ValueError(f"its file states no {name}{meaning}; give {key!r} in hertz")
    if len(values) > 1:
        raise ValueError(
            f"its files state different {name}s, {min(values):.12g} and {max(values):.12g} Hz; if "
            f"they are one recording all the same, give {key!r}"
        )
    return min(values)


def _spacing(spec: RecordingSpec, along: str, is_sounder: bool) -> float:
    """Half a wavelength is a fair default, but not for a Sounder trace. Half a metre is none."""
    is_needed = spec.array.is_spaced and (spec.spacing or is_sounder or spec.array.speed)
    if along not in spec.spacing and is_needed:
        unit = "metres" if spec.array.speed else "wavelengths"
        raise ValueError(
            f"it needs the spacing along {along}, in {unit}; give --spacing or its key"
        )
    return spec.spacing.get(along, LineArray.spacing)


def _stored_elements(spec: RecordingSpec, stored: Snapshots) -> Indices:
    """Which element each value of a stored snapshot or packet comes from."""
    if spec.schedule is None:
        return np.arange(stored.ports.size).reshape(stored.ports.shape)
    return spec.schedule.element.reshape(1, -1)


def _whole_array(
    spec: RecordingSpec, element: Indices, is_sounder: bool
) -> tuple[Array, tuple[int, int]]:
    """The array, and its rows and columns."""
    family, read = spec.array, int(element.max()) + 1
    count = read if spec.schedule is None else family.size or read
    if read > count:
        raise ValueError(f"the schedule reads element {read - 1}, but the array has {count}")
    rows, columns = grid = element.shape if len(element) > 1 else family.grid(count)
    if family.kind != "rectangular":
        return family.build(count, _spacing(spec, "rows", is_sounder)), grid
    if family.value not in (None, rows):
        raise ValueError(f"the array has {family.value} rows, but it holds {shape_text(grid)}")
    down, across = (_spacing(spec, along, is_sounder) for along in ("columns", "rows"))
    return family.completed(Array.rectangular(rows, columns, (down, across))), grid


def _as_stored(given: Responses, count: int, element: Indices) -> Responses:
    def arranged(key: str, values: Any) -> Any:
        if values is not None and np.size(values) != count:
            raise ValueError(
                f"calibration: {key} has {np.size(values)} values for {count} elements"
            )
        return values and tuple(map(tuple, np.ravel(values)[element].tolist()))

    return Responses(arranged("phases_deg", given.phases_deg), arranged("gains", given.gains))


def _sliding_windows(
    elements: int, usable: int, cutting: Cutting, step: int | None
) -> tuple[Schedule, Instants]:
    if elements < 3:
        raise ValueError(
            f"a line of {elements} elements cannot be cut into windows, which takes 3; check the "
            "order of 'axes', or use snapshots=N"
        )
    rows = max(2, elements // 2) if cutting.rf_chains is None else cutting.rf_chains
    if not 2 <= rows < elements:
        raise ValueError(
            f"rf_chains={rows} does not fit a line of {elements} elements; "
            f"use from 2 to {elements - 1}"
        )
    count = 1 if cutting.windows == "snapshot" else elements - rows + 1
    instants = Instants(usable, count, step)
    if instants.starts < 1:
        nearer = "lower the window step, or " * (instants.span > count)
        raise ValueError(
            f"{count} {cutting.windows} windows span {instants.span:,} snapshots, and it "
            f"has {usable:,}; {nearer}cut them from one snapshot"
        )
    return make_schedule(elements, rows, None, None), instants


def _frames(
    elements: int, usable: int, framing: Framing, frames: int | None
) -> tuple[Schedule, Instants]:
    """Without a number of frames, a trial is the whole recording."""
    span = framing.frame + (frames - 1) * framing.hop if frames else usable
    if max(span, framing.frame) > usable:
        raise ValueError(
            f"a trial of {frames or 1} frames takes {max(span, framing.frame):,} samples, and it "
            f"has {usable:,} that are not silent; lower snapshots or 'frame'"
        )
    if span * elements > MOST_TRIAL_SAMPLES:
        most = MOST_TRIAL_SAMPLES // elements // framing.hop - 1
        raise ValueError(
            f"a trial of {span:,} samples a channel is too long; set snapshots to a number of "
            f"frames, at most {most:,}"
        )
    return framing.schedule(elements, span), Instants(usable, span, step=1)


def _consecutive_snapshots(elements: int, usable: int, snapshots: int) -> tuple[Schedule, Instants]:
    count = usable if snapshots == ALL_SNAPSHOTS else snapshots
    if count > usable:
        raise ValueError(f"snapshots={count} is more than the {usable:,} usable ones that it has")
    return make_schedule(elements, None, count, None), Instants(usable, count, step=1)
