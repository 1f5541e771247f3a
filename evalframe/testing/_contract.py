"""What is asked of any estimator, as checks that say what went wrong."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from evalframe.doa._calling import EstimatorCall
from evalframe.doa._line import steering_vectors

Angles = NDArray[np.float64]
Matrices = NDArray[np.complex128]

# On no round grid, and not symmetric, so that a mirrored estimate cannot pass.
_WIDE_DEG = np.array([-79.637, -41.283, -7.719, 0.371, 23.457, 58.913, 79.141])
_MODERATE_DEG = np.array([-41.283, -26.839, -13.547, 17.129, 23.457, 36.761])
# At 40 dB a single pair of entries gives these angles to 0.25 degrees, one standard deviation.
_LIGHT_NOISE, _LIGHT_NOISE_DEG = 0.01, 2.0
# From nanovolts to the counts of a 32-bit converter.
_SCALES = (1e-9, 1e9)
# Neighbours on a grid can be a little more than its step apart.
_ROUNDING_DEG = 1e-12


class Breach(Exception):
    """One way in which an estimator breaks the contract."""


@dataclass(frozen=True)
class Contract:
    call: EstimatorCall
    tolerance_deg: float
    shapes: tuple[tuple[int, int], ...]

    def failures(self) -> list[Breach]:
        """The first breach of each check. If it is wrong on clean data, only that."""
        checks = [self._light_noise, self._input_kept, self._repeatable, self._invariant]
        optional = {"spacing": self._spacing, "sector": self._sector, "mask": self._mask}
        checks += [check for name, check in optional.items() if self.call.takes(name)]
        found: dict[str, Breach] = {}
        for stage in ([self._noise_free], checks):
            for check in stage:
                try:
                    for shape in self.shapes:
                        check(shape)
                except Breach as breach:
                    found.setdefault(str(breach), breach)
            if found:
                break
        return list(found.values())

    def _noise_free(self, shape: tuple[int, int]) -> None:
        found = self._estimate(_matrices(_WIDE_DEG, shape))
        what = f"on noise-free {_size(shape)} data"
        self._expect(found, _WIDE_DEG, what, _likely_cause(found, _WIDE_DEG))

    def _light_noise(self, shape: tuple[int, int]) -> None:
        found = self._estimate(_noisy(shape))
        self._expect(
            found, _MODERATE_DEG, f"on {_size(shape)} data at 40 dB", slack=_LIGHT_NOISE_DEG
        )

    def _input_kept(self, shape: tuple[int, int]) -> None:
        x = _noisy(shape)
        self._estimate(x)
        if not np.array_equal(x, _noisy(shape)):
            raise Breach("it changes its input, which other estimators share; work on x.copy()")

    def _repeatable(self, shape: tuple[int, int]) -> None:
        together = self._estimate(_noisy(shape))
        if not np.array_equal(together, self._estimate(_noisy(shape)), equal_nan=True):
            raise Breach(
                "it gives different answers for the same data; keep no state between calls, "
                "and give any random generator a fixed seed"
            )
        alone = np.concatenate([self._estimate(x[None]) for x in _noisy(shape)[::-1]])[::-1]
        hint = "an estimate must depend on its own matrix only"
        self._expect(alone, together, f"on one {_size(shape)} matrix out of its batch", hint)

    def _invariant(self, shape: tuple[int, int]) -> None:
        plain = self._estimate(_noisy(shape))
        for scale in _SCALES:
            hint = "make thresholds relative to the data"
            found = self._estimate(scale * _noisy(shape))
            self._expect(found, plain, f"on {_size(shape)} data scaled by {scale:g}", hint)
        found = self._estimate(np.exp(2j) * _noisy(shape))
        self._expect(found, plain, f"on {_size(shape)} data turned by a common phase")
        found = self._estimate(np.asfortranarray(_noisy(shape)))
        self._expect(found, plain, f"on {_size(shape)} data in Fortran order")

    def _spacing(self, shape: tuple[int, int]) -> None:
        found = self._estimate(_matrices(_MODERATE_DEG, shape, spacing=0.3), spacing=0.3)
        what = f"on noise-free {_size(shape)} data with spacing=0.3"
        self._expect(found, _MODERATE_DEG, what, "spacing is in wavelengths")

    def _sector(self, shape: tuple[int, int]) -> None:
        low, high = sector = (-20.0, 30.0)
        found = self._estimate(_matrices(_WIDE_DEG, shape), sector=sector)
        inside = (low < _WIDE_DEG) & (high > _WIDE_DEG)
        what = f"on noise-free {_size(shape)} data with sector={sector}"
        self._expect(found[inside], _WIDE_DEG[inside], what)
        self._expect(found, np.clip(found, low, high), what, "estimates must stay in the sector")

    def _mask(self, shape: tuple[int, int]) -> None:
        x = _matrices(_MODERATE_DEG, shape)
        mask = np.ones(x.shape, np.bool_)
        mask[::2, 0, 0] = mask[1::2, -1, -1] = False
        found = self._estimate(np.where(mask, x, 1000 - 700j), mask=mask)
        what = f"on {_size(shape)} data whose one bad entry is masked"
        self._expect(found, _MODERATE_DEG, what, "a mask is true where an entry counts")

    def _estimate(
        self,
        x: Matrices,
        spacing: float = 0.5,
        sector: tuple[float, float] = (-90.0, 90.0),
        mask: NDArray[np.bool_] | None = None,
    ) -> Angles:
        try:
            return self.call(x, spacing, sector, mask)
        except Exception as error:
            message = f"calling it on {_size(x.shape)} data raised {type(error).__name__}: {error}"
            raise Breach(message) from error

    def _expect(
        self, found: Angles, wanted: Angles, what: str, hint: str = "", slack: float = 0.0
    ) -> None:
        errors = np.abs(found - wanted)
        if not (errors <= self.tolerance_deg + slack + _ROUNDING_DEG).all():
            worst = errors.argmax()
            raise Breach(
                f"{what} it returns {found[worst]:.9g} in place of {wanted[worst]:.9g} degrees"
                + (f"; {hint}" if hint else "")
            )


def _likely_cause(found: Angles, true: Angles) -> str:
    """Tries the usual mistakes of convention, allowing for a coarse grid."""
    mistakes: dict[str, tuple[Any, float]] = {
        "if it searches a grid, give the step as tolerance_deg": (true, 3),
        "the sign is mirrored: element m responds with exp(-2j pi spacing m sin(angle))": (
            -true,
            3,
        ),
        "it seems to return radians; return degrees": (np.radians(true), 0.05),
        "it seems to return the sine of the angle": (np.sin(np.radians(true)), 0.05),
        "measure angles from broadside, not from the array's axis": (90 - true, 3),
        "measure angles from broadside, not from an end of the array": (90 + true, 3),
    }
    for hint, (mistaken, allowed) in mistakes.items():
        if (np.abs(found - mistaken) < allowed).all():
            return hint
    return "X[i, j] is element i + j, read by RF chain i in window j"


def _matrices(angle_deg: Angles, shape: tuple[int, int], spacing: float = 0.5) -> Matrices:
    rows, columns = shape
    amplitudes = np.exp(1j * np.arange(1, len(angle_deg) + 1))[:, None]
    sensors = amplitudes * steering_vectors(angle_deg, rows + columns - 1, spacing)
    return np.ascontiguousarray(sensors[:, np.add.outer(np.arange(rows), np.arange(columns))])


def _noisy(shape: tuple[int, int]) -> Matrices:
    """The same on every call, in a new array."""
    x = _matrices(_MODERATE_DEG, shape)
    real, imag = np.random.default_rng(0).normal(0, _LIGHT_NOISE / np.sqrt(2), (2, *x.shape))
    return np.asarray(x + real + 1j * imag)


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[-2]} x {shape[-1]}"
