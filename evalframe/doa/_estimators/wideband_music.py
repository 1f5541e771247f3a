"""Incoherent MUSIC with each bin normalised, after Salvati, Drioli and Foresti (2014)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._estimator import spectral_estimator
from evalframe.doa._needs import COLUMN_SUBSPACE, WIDEBAND
from evalframe.doa._subspace._peaks import summits
from evalframe.doa._subspace._spectra import Grid
from evalframe.doa._subspace._wideband import MARGIN, BinPowers, bin_covariances, heard_elements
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
    return _Spectrum(scene, signals, live, np.asarray(covariances.any(axis=(2, 3))))


@dataclass(frozen=True)
class _Spectrum(BinPowers):
    """Its heights are minus the reciprocal of the sum, which is smooth where that has spikes."""

    heard: Mask  # (n, bins): false for a bin that is all zero

    def combined(self, trials: slice, terms: Reals) -> Reals:
        ceilings, depths = self._levels[:, trials]
        return np.asarray(-1 / (depths[:, None] @ (1 / (ceilings[..., None] - terms)))[:, 0])

    def plotted(self, grid: Grid, trials: slice) -> Reals:
        return -1 / self.sampled(grid, trials)

    @cached_property
    def _levels(self) -> Reals:
        """For each bin, that which less its term is |E^H a|^2, and the least value of that."""
        heights, falls = np.concatenate([summits(each) for each in self._bins()], axis=1)
        ceilings = 1 + _ROUNDING + _INTERPOLATION_ERROR * falls
        levels = np.reshape([ceilings, ceilings - heights.clip(max=1)], (2, *self.heard.shape))
        levels[1] *= self.heard
        levels[1, self.live.sum(axis=1) <= self.scene.sources] = np.nan  # no noise subspace is left
        return levels

    def _bins(self) -> Iterator[Reals]:
        """The terms of all bins of all trials on a grid, in runs."""
        if not self.scene.searches_elevation:
            yield self.table[..., MARGIN - 1 : 1 - MARGIN].reshape(self.heard.size, 1, -1)
            return
        grid = Grid.with_edges(self.scene, self.step_deg(self.scene), fewest=3)
        for trials in grid.runs(len(self), layers=self.heard.shape[1]):
            yield self.sampled_terms(grid, trials).reshape(-1, *grid.shape)
