"""Incoherent MUSIC with each bin normalised, after Salvati, Drioli and Foresti (2014)."""

from dataclasses import dataclass

import numpy as np

from evalframe._base import Complexes, Reals
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, WIDEBAND
from evalframe.doa._subspace._peaks import search_step_deg, summits
from evalframe.doa._subspace._spectra import Grid
from evalframe.doa._subspace._wideband import BinPowers, bin_covariances, heard_elements
from evalframe.model import Scene

# A smaller share of a response in the noise subspace is rounding.
_ROUNDING = 1e-13
# A bin's maximum is interpolated on a grid. No peak is sharper than that can show: |E^H a|^2 is
# raised by this share of its rise within one step.
_INTERPOLATION_ERROR = 0.01


@spectral_estimator(
    revision=1,
    family="music",
    wideband=True,
    standard=True,
    takes_covariance=True,
    needs=(WIDEBAND, COLUMN_SUBSPACE),
)
def wideband_music(x: Complexes, scene: Scene) -> "_Spectrum":
    """Peaks of the sum over bins of 1 / |E^H a|^2, each divided by its own maximum.

    E spans the noise subspace of the bin's covariance. The division keeps one bin's sharp peak from
    outweighing all others. Each bin must resolve the sources by itself; `cssm` pools them first.
    """
    covariances = bin_covariances(x)
    live = heard_elements(covariances)
    signals = np.linalg.eigh(covariances)[1][..., -scene.sources :].conj().mT
    heights, falls = _summits(BinPowers(scene, signals, live))
    ceilings = 1 + _ROUNDING + _INTERPOLATION_ERROR * falls
    depths = (ceilings - heights.clip(max=1)) * covariances.any(axis=(2, 3))
    depths[live.sum(axis=1) <= scene.sources] = np.nan  # no noise subspace is left
    return _Spectrum(scene, signals, live, ceilings, depths)


@dataclass(frozen=True)
class _Spectrum(BinPowers):
    """Its heights are minus the reciprocal of the sum, which is smooth where that has spikes."""

    ceilings: Reals  # (n, bins): less the power in the signal subspace, this is |E^H a|^2
    depths: Reals  # the least of that

    def terms(self, trials: slice, responses: Complexes) -> Reals:
        gaps = self.ceilings[trials, :, None] - super().terms(trials, responses)
        return self.depths[trials, :, None] / gaps

    def heights(self, trials: slice, angle_deg: Reals, elevation_deg: Reals) -> Reals:
        return -1 / super().heights(trials, angle_deg, elevation_deg)

    def sampled(self, grid: Grid, trials: slice = slice(None)) -> Reals:
        return -1 / self.plotted(grid, trials)

    def plotted(self, grid: Grid, trials: slice) -> Reals:
        return super().sampled(grid, trials)


def _summits(powers: BinPowers) -> Reals:
    """`summits` in each bin, as ``(2, n, bins)``."""
    grid = Grid.with_edges(powers.scene, search_step_deg(powers.array, powers.scene), fewest=3)
    found = np.empty((2, *powers.rows.shape[:2]))
    for trials in grid.runs(len(powers), layers=found.shape[2]):
        terms = powers.sampled_terms(grid, trials)
        found[:, trials] = np.reshape(summits(terms.reshape(-1, *grid.shape)), (2, len(terms), -1))
    return found
