"""What is asked of any estimator, as checks that say what went wrong."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.doa import EstimatorCall
from evalframe.model import AliasingWarning, Array
from evalframe.testing._cases import MODERATE_DEG, WIDE_DEG, Angles, Case, Measurements

# At 40 dB a single pair of entries gives these angles to 0.25 degrees, one standard deviation.
_LIGHT_NOISE, _LIGHT_NOISE_DEG = 0.01, 2.0
# From nanovolts to the counts of a 32-bit converter.
_SCALES = (1e-9, 1e9)
# Neighbours on a grid can be a little more than its step apart.
_ROUNDING_DEG = 1e-12
_LEAST_NOISE_TOLD = 1e-9  # a function may divide by it


class Breach(Exception):
    """One way in which an estimator breaks the contract."""


@dataclass(frozen=True)
class Contract:
    call: EstimatorCall
    tolerance_deg: float

    def failures(self, cases: Sequence[Case]) -> list[Breach]:
        """The first breach of each check. If it is wrong on clean data, only that."""
        checks = [self._light_noise, self._input_kept, self._repeatable, self._invariant]
        optional = {"spacing": self._spacing, "sector": self._sector, "mask": self._mask}
        checks += [check for name, check in optional.items() if self.call.takes(name)]
        found: dict[str, Breach] = {}
        for stage in ([self._accurate], checks):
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
        true = case.directions(WIDE_DEG if case.scene.is_paper else MODERATE_DEG)
        found, what, slack = self._on_clean_data(case, true)
        self._expect(found, true, what, _likely_cause(found, true, case), slack)

    def _light_noise(self, case: Case) -> None:
        found = self._estimate(case, _noisy(case))
        self._expect(found, case.directions(), f"on {case.name} at 40 dB", slack=_slack(case))

    def _input_kept(self, case: Case) -> None:
        self._estimate(case, x := _noisy(case))
        if not np.array_equal(x, _noisy(case)):
            raise Breach("it changes its input, which other estimators share; work on x.copy()")

    def _repeatable(self, case: Case) -> None:
        together = self._estimate(case, _noisy(case))
        if not np.array_equal(together, self._estimate(case, _noisy(case)), equal_nan=True):
            raise Breach(
                "it gives different answers for the same data; keep no state between calls, "
                "and give any random generator a fixed seed"
            )
        alone = np.concatenate([self._estimate(case, x[None]) for x in _noisy(case)[::-1]])[::-1]
        hint = "an estimate must depend on its own matrix only"
        self._expect(alone, together, f"on {case.name} out of its batch", hint)

    def _invariant(self, case: Case) -> None:
        plain = self._estimate(case, _noisy(case))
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
            true, inside = case.directions(WIDE_DEG), (low < WIDE_DEG) & (high > WIDE_DEG)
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
        self, case: Case, true: Angles, mask: NDArray[np.bool_] | None = None
    ) -> tuple[Angles, str, float]:
        """Estimates, their description and their slack.

        Beyond the paper's scene the data has light noise, as many methods invert a covariance.
        """
        exact = case.scene.is_paper
        noise = 0 if exact else _LIGHT_NOISE
        x = case.measurements(true, noise)
        x = x if mask is None else np.where(mask, x, 1000 - 700j)
        what = f"on noise-free {case.name}" if exact else f"on {case.name} at 40 dB"
        return self._estimate(case, x, mask, noise), what, 0 if exact else _slack(case)

    def _estimate(
        self,
        case: Case,
        x: Measurements,
        mask: NDArray[np.bool_] | None = None,
        noise: float = _LIGHT_NOISE,
        scale: float = 1.0,
    ) -> Angles:
        noise = max(noise, _LEAST_NOISE_TOLD)
        known = {"snr_db": -20 * math.log10(noise), "noise_variance": (scale * noise) ** 2}
        try:
            with warnings.catch_warnings(action="ignore", category=AliasingWarning):
                found = self.call.directions(x, case.scene, mask, known)
        except Exception as error:
            message = f"calling it on {case.name} raised {type(error).__name__}: {error}"
            raise Breach(message) from error
        if case.scene.full_circle:
            found[..., 0] = (found[..., 0] + 180) % 360 - 180
        return np.take_along_axis(found, np.argsort(found[..., :1], axis=1), axis=1)

    def _expect(
        self, found: Angles, wanted: Angles, what: str, hint: str = "", slack: float = 0.0
    ) -> None:
        errors = np.abs(found - wanted).ravel()
        if not (errors <= self.tolerance_deg + slack + _ROUNDING_DEG).all():
            worst = errors.argmax()
            raise Breach(
                f"{what} it returns {found.flat[worst]:.9g} in place of {wanted.flat[worst]:.9g} "
                f"degrees{' of elevation' * int(worst % 2)}" + (f"; {hint}" if hint else "")
            )


def _likely_cause(found: Angles, true: Angles, case: Case) -> str:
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


def _noisy(case: Case) -> Measurements:
    return case.measurements(case.directions(), _LIGHT_NOISE)
