"""TOPS from the pyroomacoustics library as a wideband evalframe estimator."""

import numpy as np
from pyroomacoustics.doa import TOPS

from evalframe import Array, Schedule


def estimate(
    x: np.ndarray,
    array: Array,
    schedule: Schedule,
    sources: int,
    sector: tuple[float, float],
    step_deg: float = 1.0,
) -> np.ndarray:
    """Azimuths in the horizontal plane, from ``(M, bins, frames)`` values."""
    # pyroomacoustics takes a whole FFT. TOPS uses only the differences between frequencies, so
    # the lowest bin can stand at 0.
    assert schedule.frequencies is not None
    offsets = schedule.frequencies - schedule.frequencies[0]
    bin_width = np.diff(offsets).min()
    bins = np.round(offsets / bin_width).astype(int)
    frame = 2 * bins.max()
    whole = np.zeros((len(x), frame // 2 + 1, x.shape[2]), complex)
    whole[:, bins] = x
    # Its azimuth runs from +x towards +y. An object is made for each call, since one that finds
    # too few peaks looks for fewer ever after.
    grid = np.arange(sector[0] + step_deg / 2, sector[1], step_deg)
    tops = TOPS(
        array.positions[:, :2].T,
        fs=frame * bin_width,
        nfft=frame,
        c=array.speed or 1,
        num_src=sources,
        azimuth=np.radians(90 - grid[::-1]),
    )
    tops.locate_sources(whole, freq_bins=bins)
    found = 90 - np.degrees(tops.azimuth_recon)
    return found if len(found) == sources else np.full(sources, np.nan)
