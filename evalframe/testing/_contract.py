"""What is asked of any estimator: scenes with synthetic data, and checks that name the fault.

True and found directions are arrays ``(n, K, 2)`` of azimuths, ascending, and their elevations.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa import EstimatorCall
from evalframe.model import AliasingWarning, Array, Directions, Scene, Schedule

# On no round grid, and not symmetric, so that a mirrored estimate cannot pass.
_WIDE_DEG = np.array([-79.637, -41.283, -7.719, 0.371, 23.457, 58.913, 79.141])
_MODERATE_DEG = np.array([-41.283, -26.839, -13.547, 17.129, 23.457, 36.761])
_ELEVATIONS_DEG = np.array([12.391, -21.773, 30.517, 5.843, -9.229, 24.661, -15.107])
_SPREAD_DEG = 70  # from the first of several sources to the last
_BAND = np.linspace(0.7, 1, 4)  # as multiples of the array's own frequency
_TONE = 0.0731  # in cycles for each unit of time
# At 40 dB a single pair of entries gives these angles to 0.25 degrees, one standard deviation.
_LIGHT_NOISE, _LIGHT_NOISE_DEG = 0.01, 2.0
# From nanovolts to the counts of a 32-bit converter.
_SCALES = (1e-9, 1e9)
# Neighbours on a grid can be a little more than its step apart.
_ROUNDING_DEG = 1e-12
_LEAST_NOISE_TOLD = 1e-9  # a function may divide by it


@dataclass(frozen=True)
class Case:
    scene: Scene
    name: str

    def changed(self, **fields: Any) -> "Case":
        return replace(self, scene=replace(self.scene, **fields))

    def directions(self, angle_deg: Reals = _MODERATE_DEG) -> Reals:
        """True directions near the given azimuths."""
        scene, count = self.scene, self.scene.sources
        azimuths = angle_deg[:, None]
        if count > 1:
            azimuths = azimuths / 4 + _SPREAD_DEG * np.linspace(-0.5, 0.5, count)
        elevations = np.resize(_ELEVATIONS_DEG, azimuths.shape) * scene.searches_elevation
        return np.stack([azimuths * (3 if scene.full_circle else 1), elevations], axis=-1)

    def measurements(self, directions: Reals, noise: float = 0.0) -> Complexes:
        """A new array with the same data on every call. Each source has a power of 1."""
        scene, rng = self.scene, np.random.default_rng(0)
        count, sources, _ = directions.shape
        bins = np.arange(len(scene.bin_arrays))[:, None] if scene.is_wideband else np.array(0)
        time = scene.schedule.time * len(scene.bin_arrays) + bins  # each bin has its own signal
        times, instant = np.unique(time, return_inverse=True)
        turns = rng.random((count, sources, len(times) if scene.signal == "free" else 1))
        turns = turns + _TONE * times * (scene.signal == "tone")
        signals = np.exp(2j * np.pi * turns)[..., instant.reshape(scene.schedule.shape)]
        if scene.is_wideband:  # as with talkers, one source or another dominates each cell
            signals *= (rng.random((count, sources, 1, *scene.schedule.shape[1:])) < 0.5) * np.sqrt(
                2
            )
        responses = scene.bin_steering(directions[..., 0], directions[..., 1])
        x = (responses[..., bins, scene.schedule.element] * signals).sum(axis=1)
        real, imag = rng.normal(0, noise / np.sqrt(2), (2, *x.shape))
        return np.ascontiguousarray(x + real + 1j * imag)


def paper_cases(shapes: tuple[tuple[int, int], ...]) -> list[Case]:
    return [Case(Scene.paper(shape), f"{shape[0]} x {shape[1]} data") for shape in shapes]


def wider_cases(counts: tuple[int, ...], wideband: bool) -> list[Case]:
    """Each array under each schedule, for each of these numbers of sources."""
    arrays = {
        "a line of 16": (Array.line(16), None),
        "a sparse line of 6": (Array.line([0, 1, 2, 3, 7, 11]), None),
        "a circle of 24": (Array.circular(24, 1.5), None),
        "a 4 x 5 rectangle, with elevations": (Array.rectangular(4, 5), (-45, 45)),
    }
    cases = []
    for name, (array, elevations) in arrays.items():
        size = len(array)
        # A steady stretch on one element fixes the frequency, as in a Bluetooth packet.
        switched = np.r_[np.zeros(8, int), np.tile(np.arange(size), 3)]
        schedules = {
            "sliding windows": (Schedule.sliding(size // 2, size - size // 2 + 1), None),
            "snapshots": (Schedule.snapshots(size, 200), None),
            "a switched tone": (Schedule(switched, np.arange(len(switched))), "tone"),
        }
        if wideband:
            schedules["wideband frames"] = Schedule.wideband(size, _BAND, 24), None
        for read, (schedule, signal) in schedules.items():
            for count in counts:
                scene = Scene.of(
                    schedule, array, signal=signal, sources=count, elevations=elevations
                )
                if not scene.is_paper and (count == 1 or (signal is None and size > 3 * count)):
                    sources = f"{count} source{'s' * (count > 1)}"
                    cases.append(Case(scene, f"data of {sources} in {read} of {name}"))
    return cases


class Breach(Exception):
    """One way in which an estimator breaks the contract."""


@dataclass(frozen=True)
class Contract:
    call: EstimatorCall
    tolerance_deg: float
    sources_known: bool = True
    _answers: dict[str, Reals] = field(default_factory=dict, init=False)

    def failures(self, cases: Sequence[Case]) -> list[Breach]:
        """The first breach of each check. If it is wrong on clean data, only that."""
        checks = [self._input_kept, self._light_noise, self._repeatable, self._invariant]
        optional = {"spacing": self._spacing, "sector": self._sector, "mask": self._mask}
        checks += [check for name, check in optional.items() if self.call.takes(name)]
        stages = [[self._accurate], checks] if self.sources_known else [[self._counts]]
        found: dict[str, Breach] = {}
        for stage in stages:
            for check in stage:
                try:
                    for case in cases:
                        check(case)
                except Breach as breach:
                    found.setdefault(str(breach), breach)
            if found:
                break
        return list(found.values())

    def _accurate(self, case: Case) -> None:
        true = case.directions(_WIDE_DEG if case.scene.is_paper else _MODERATE_DEG)
        found, what, slack = self._on_clean_data(case, true)
        self._expect(found, true, what, _likely_cause(found, true, case), slack)

    def _counts(self, case: Case) -> None:
        """A counter may err now and then, so only most of its answers must be right."""
        untold, true = replace(case, scene=case.scene.with_sources(None)), case.directions()
        for sources, what in ((case.scene.sources, "at 40 dB"), (0, "with all sources removed")):
            found = self._located(untold, case.measurements(true[:, :sources], _LIGHT_NOISE))
            if np.mean(right := found.count == sources) <= 0.5:
                raise Breach(f"on {case.name} {what} it counts {found.count.tolist()}")
            if np.isfinite(found.angle_deg[right]).any():  # or else it only counts
                pairs = _pairs(found.take(right), case)[:, :sources]
                self._expect(pairs, true[right], f"on {case.name} {what}", slack=_slack(case))

    def _light_noise(self, case: Case) -> None:
        found = self._plain(case)
        self._expect(found, case.directions(), f"on {case.name} at 40 dB", slack=_slack(case))

    def _input_kept(self, case: Case) -> None:
        self._answers[case.name] = self._estimate(case, x := _noisy(case))
        if not np.array_equal(x, _noisy(case)):
            raise Breach("it changes its input, which other estimators share; work on x.copy()")

    def _repeatable(self, case: Case) -> None:
        together = self._plain(case)
        if not np.array_equal(together, self._estimate(case, _noisy(case)), equal_nan=True):
            raise Breach(
                "it gives different answers for the same data; keep no state between calls, "
                "and give any random generator a fixed seed"
            )
        alone = np.concatenate([self._estimate(case, x[None]) for x in _noisy(case)[::-1]])[::-1]
        hint = "an estimate must depend on its own matrix only"
        self._expect(alone, together, f"on {case.name} out of its batch", hint)

    def _invariant(self, case: Case) -> None:
        plain = self._plain(case)
        for scale in _SCALES:
            hint = "make thresholds relative to the data"
            found = self._estimate(case, scale * _noisy(case), scale=scale)
            self._expect(found, plain, f"on {case.name} scaled by {scale:g}", hint)
        found = self._estimate(case, np.exp(2j) * _noisy(case))
        self._expect(found, plain, f"on {case.name} turned by a common phase")
        found = self._estimate(case, np.asfortranarray(_noisy(case)))
        self._expect(found, plain, f"on {case.name} in Fortran order")

    def _spacing(self, case: Case) -> None:
        if case.scene.is_uniform_line and case.scene.sources == 1:
            closer = case.changed(array=Array.line(len(case.scene.array), 0.3))
            found, what, slack = self._on_clean_data(closer, true := case.directions())
            hint = "spacing is in wavelengths"
            self._expect(found, true, f"{what} with spacing=0.3", hint, slack)

    def _sector(self, case: Case) -> None:
        if case.scene.is_uniform_line and case.scene.sources == 1:
            low, high = sector = (-20.0, 30.0)
            true, inside = case.directions(_WIDE_DEG), (low < _WIDE_DEG) & (high > _WIDE_DEG)
            found, what, slack = self._on_clean_data(case.changed(sector=sector), true)
            what += f" with sector={sector}"
            self._expect(found[inside], true[inside], what, slack=slack)
            # With no source in the sector, only the paper's scene is sure to have a best angle.
            given = found if case.scene.is_paper else np.nan_to_num(found)
            self._expect(
                given, np.clip(given, low, high), what, "estimates must stay in the sector"
            )

    def _mask(self, case: Case) -> None:
        element, true = case.scene.schedule.element, case.directions()
        mask = np.ones((len(true), *element.shape), np.bool_)
        # The first element of a switched schedule may be all that shows the frequency.
        mask[:] = element != element.max()
        if case.scene.schedule.kind != "switched":
            mask[::2] = element != 0
        found, what, slack = self._on_clean_data(case, true, mask)
        hint = "a mask is true where an entry counts"
        self._expect(found, true, f"{what} whose one bad element is masked", hint, slack)

    def _on_clean_data(
        self, case: Case, true: Reals, mask: Mask | None = None
    ) -> tuple[Reals, str, float]:
        """Estimates, their description and their slack.

        Beyond the paper's scene the data has light noise, as many methods invert a covariance.
        """
        exact = case.scene.is_paper
        noise = 0 if exact else _LIGHT_NOISE
        x = case.measurements(true, noise)
        x = x if mask is None else np.where(mask, x, 1000 - 700j)
        what = f"on noise-free {case.name}" if exact else f"on {case.name} at 40 dB"
        return self._estimate(case, x, mask=mask, noise=noise), what, 0 if exact else _slack(case)

    def _plain(self, case: Case) -> Reals:
        """The estimate in light noise, which several checks share."""
        if case.name not in self._answers:
            self._answers[case.name] = self._estimate(case, _noisy(case))
        return self._answers[case.name]

    def _estimate(self, case: Case, x: Complexes, **told: Any) -> Reals:
        return _pairs(self._located(case, x, **told), case)

    def _located(
        self,
        case: Case,
        x: Complexes,
        mask: Mask | None = None,
        noise: float = _LIGHT_NOISE,
        scale: float = 1.0,
    ) -> Directions:
        noise = max(noise, _LEAST_NOISE_TOLD)
        known = {"snr_db": -20 * math.log10(noise), "noise_variance": (scale * noise) ** 2}
        try:
            with warnings.catch_warnings(action="ignore", category=AliasingWarning):
                return self.call.locate(x, case.scene, mask, known)
        except Exception as error:
            message = f"calling it on {case.name} raised {type(error).__name__}: {error}"
            raise Breach(message) from error

    def _expect(
        self, found: Reals, wanted: Reals, what: str, hint: str = "", slack: float = 0.0
    ) -> None:
        errors = np.abs(found - wanted).ravel()
        if not (errors <= self.tolerance_deg + slack + _ROUNDING_DEG).all():
            worst = errors.argmax()
            raise Breach(
                f"{what} it returns {found.flat[worst]:.9g} in place of {wanted.flat[worst]:.9g} "
                f"degrees{' of elevation' * int(worst % 2)}" + (f"; {hint}" if hint else "")
            )


def _pairs(found: Directions, case: Case) -> Reals:
    pairs = np.stack([found.angle_deg, found.elevation_deg], axis=-1)
    if case.scene.full_circle:
        pairs[..., 0] = (pairs[..., 0] + 180) % 360 - 180
    return np.take_along_axis(pairs, np.argsort(pairs[..., :1], axis=1), axis=1)


def _likely_cause(found: Reals, true: Reals, case: Case) -> str:
    """Tries the usual mistakes of convention, allowing for a coarse grid."""
    azimuths, angles = found[..., 0], true[..., 0]
    if case.scene.searches_elevation and (np.abs(azimuths - angles) < 3).all():
        return "elevation runs from the x-y plane towards +z, and each belongs to its azimuth"
    law = "element m responds with exp(-2j pi spacing m sin(angle))"
    layout = "X[i, j] is element i + j, read by RF chain i in window j"
    if not case.scene.is_paper:
        law = "array.steering(angle_deg, elevation_deg) gives each element's response"
        layout = "if it is not meant for this scene, declare what it takes"
    mistakes: dict[str, tuple[Any, float]] = {
        "if it searches a grid, give the step as tolerance_deg": (angles, 3),
        f"the sign is mirrored: {law}": (-angles, 3),
        "it seems to return radians; return degrees": (np.radians(angles), 0.05),
        "it seems to return the sine of the angle": (np.sin(np.radians(angles)), 0.05),
        "measure angles from broadside, not from the array's axis": (90 - angles, 3),
        "measure angles from broadside, not from an end of the array": (90 + angles, 3),
    }
    for hint, (mistaken, allowed) in mistakes.items():
        if (np.abs(azimuths - np.sort(mistaken)) < allowed).all():
            return hint
    return layout


def _slack(case: Case) -> float:
    """In a beamformer each source also pulls at the others."""
    return _LIGHT_NOISE_DEG * case.scene.sources


def _noisy(case: Case) -> Complexes:
    return case.measurements(case.directions(), _LIGHT_NOISE)
