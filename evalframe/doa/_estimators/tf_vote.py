"""Time-frequency voting. This variant is evalframe's own, and is from no paper."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import WIDEBAND
from evalframe.doa._subspace._wideband import BandSpectrum, by_bin, normalised
from evalframe.model import Scene

# A vote falls to 1 / e where the response leaves this inverse share of a cell unexplained.
SHARPNESS = 20.0
# The share of white noise beside the diffuse field, which limits the gain of the whitening.
_WHITE_NOISE = 0.1
# Votes are cast in runs that stay in the processor's cache.
_RUN_VOTES = 2**15


@spectral_estimator(revision=1, family="voting", wideband=True, standard=True, needs=[WIDEBAND])
def tf_vote(x: Complexes, scene: Scene) -> "Votes":
    """Peaks of the sum of exp(20 (|a^H x|^2 - 1)) over all bins and frames; our own variant.

    Both x and a are whitened by the covariance of a diffuse field, sinc(2 f distance / speed) +
    0.1 I, and scaled to a norm of 1. So a cell that one source dominates votes for its direction,
    and one that holds a mixture or reverberation hardly votes. It needs sources that seldom share a
    cell, as talkers do, and can then find more of them than there are elements.
    """
    frequencies, positions = scene.schedule.frequencies, scene.array.positions
    assert frequencies is not None
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1) / (scene.array.speed or 1)
    diffuse = np.sinc(2 * frequencies[:, None, None] * distances)
    live: Mask = x.any(axis=(2, 3))
    pairs = live[:, None, :, None] & live[:, None, None, :]
    factors = np.linalg.cholesky(diffuse * pairs + _WHITE_NOISE * np.eye(len(positions)))
    whitening = np.linalg.inv(factors) * pairs
    return Votes(scene, whitening, normalised(whitening @ by_bin(x)).conj().mT.copy())


@dataclass(frozen=True)
class Votes(BandSpectrum):
    whitening: Reals  # (n, bins, M, M)
    cells: Complexes  # (n, bins, frames, M): whitened, normalised and conjugated

    def __len__(self) -> int:
        return len(self.cells)

    def terms(self, trials: slice, responses: Complexes) -> Reals:
        whitened = normalised(self.whitening[trials] @ responses)
        count, bins, elements, points = whitened.shape
        cells = self.cells[trials].reshape(count * bins, -1, elements)
        whitened, votes = whitened.reshape(-1, elements, points), np.zeros((count * bins, points))
        frames = max(1, _RUN_VOTES // points)
        run = max(1, frames // cells.shape[1])
        for first in range(0, len(cells), run):
            part = slice(first, first + run)
            for start in range(0, cells.shape[1], frames):
                parts = (cells[part, start : start + frames] @ whitened[part]).view(np.float64)
                parts *= parts
                shares = parts[..., ::2] + parts[..., 1::2]
                shares *= SHARPNESS
                votes[part] += np.exp(shares, out=shares).sum(axis=1)
        return votes.reshape(count, bins, points) * np.exp(-SHARPNESS)
