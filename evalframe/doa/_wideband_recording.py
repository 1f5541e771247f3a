"""The sources of a wideband recording of any length, which is read in slices."""

import math
import operator
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from evalframe._base import Complexes, Mask, Reals, whole_number
from evalframe.doa._ambiguity import ambiguity
from evalframe.doa._catalog import built_in, check_suits
from evalframe.doa._counting import FALSE_ALARM, counted
from evalframe.doa._estimate import Spectrum, plotted
from evalframe.doa._estimator import Estimator
from evalframe.doa._estimators.tf_vote import LEVEL, MOST_COUNTED, Ballot, votes
from evalframe.doa._rank import covariance_rank
from evalframe.doa._stft import Framing, aliasing_frequency
from evalframe.doa._subspace._covariance import LEAST_LOADING, loaded
from evalframe.doa._subspace._peaks import highest_peaks
from evalframe.doa._subspace._spectra import SpatialSpectrum
from evalframe.doa._subspace._wideband import (
    TINY,
    BandSpectrum,
    BinPowers,
    TabledSpectrum,
    bin_covariances,
    square_roots,
)
from evalframe.model import AliasingWarning, Array, Directions, Scene, Schedule, dimensions

# A slice has at most this many frames, and fewer if they would hold more than so many samples.
_SLICE_FRAMES, _SLICE_SAMPLES = 256, 2**21
# Hann frames that overlap by half are worth about this share of independent ones.
_INDEPENDENT = 0.9
# A channel is dead if it has less than this share of the second-best channel's power, or of its
# coherence with the others.
_LEAST_POWER, _LEAST_COHERENCE = 0.01, 0.1
# Distant sources give all channels one power. A wider spread than this comes from their gains.
_UNEVEN_DB = 3
# The count is in doubt if it changes between levels this many times stricter and laxer.
_DOUBT = 10
# So it is if a peak fails the test across the band, but has this share of one band, as a tone does.
_TONE_SHARE = 0.1
# A bin's width and a receiver's phase noise add to the rank, but 30 dB or more below their source.
_LEAST_EIGENVALUE = 1e-3
# Sources that are coherent, or in bins of their own, add no rank. So many more waves are sought,
# and each must add this share to what is explained, which errors of calibration seldom do.
_BEYOND_RANK, _LEAST_GAIN = 2, 0.01


@dataclass(frozen=True, eq=False)
class WidebandSources:
    """What `wideband_sources` finds. The K sources come strongest first, and K may be 0.

    Attributes:
        angle_deg: their azimuths.
        elevation_deg: their elevations, estimated or as given.
        strength: each one's votes or beam power, over the first one's.
        band: the frequencies of the first and the last bin, in hertz.
        method: the estimator's name.
        dead: the channels that were left out, counted from 0.
        seconds: the length of the slices that were not silent.
        count_in_doubt: whether the sources were counted, and another number is plausible.
        warnings: sentences on whatever may make the answer wrong.
        spectrum: the method's, or the beamformer's if it has none; None for silence.
    """

    angle_deg: Reals
    elevation_deg: Reals
    strength: Reals
    band: tuple[float, float]
    method: str
    dead: tuple[int, ...] = ()
    seconds: float = 0.0
    count_in_doubt: bool = False
    warnings: tuple[str, ...] = ()
    spectrum: Spectrum | None = None


def wideband_sources(
    read: Callable[[int, int], NDArray[Any]],
    samples: int,
    rate: float,
    array: Array,
    *,
    sources: int | None = None,
    band: tuple[float, float] | None = None,
    carrier: float = 0.0,
    frame: int | None = None,
    method: str | None = None,
    sector: tuple[float, float] | None = None,
    elevations: tuple[float, float] | float | None = None,
) -> WidebandSources:
    """The sources that stay in place throughout a recording, in memory that does not grow with it.

    A method that needs only each bin's covariance gets that of the whole recording. For any other,
    the spectra of the slices are added. Real samples are counted as `tf_vote` does it, and IQ by
    the factor test and the plane-wave test of `count_sources` together.

    Args:
        read: ``read(start, stop)`` gives those samples of all M channels, as ``(M, stop - start)``.
        samples: the length of the recording.
        rate: samples a second. It, ``band``, ``carrier`` and ``frame`` are those of `stft`.
        array: in metres, with a speed.
        sources: K; by default they are counted.
        method: by default ``tf_vote`` for real samples, and ``ml`` for IQ.
        sector: the least and greatest azimuth; by default all that the array can tell apart.
        elevations: ``(low, high)`` to search, or the known one; by default all that it can tell.
    """
    is_complex, limit = np.iscomplexobj(read(0, min(samples, 1))), aliasing_frequency(array)
    framing = Framing.of(rate, is_complex, band, array, carrier, frame)
    method = method or ("ml" if is_complex else "tf_vote")
    sources, estimator = (
        None if sources is None else whole_number("sources", sources),
        built_in(method),
    )
    if estimator.traits.wideband and not (estimator.traits.takes_covariance or estimator.spectrum):
        raise ValueError(f"{method} needs all frames at once; use stft and estimate_directions")

    def scene_of(part: Array) -> Scene:
        schedule = Schedule.wideband(len(part), framing.frequencies, len(part))
        field = _widest_elevations(part) if elevations is None else elevations
        scene = Scene.of(schedule, part, sources=sources or 1, sector=sector, elevations=field)
        check_suits(method, scene)
        return scene

    scene_of(array)  # refuses before the recording is read
    recording = _Recording(read, samples, framing, len(array))
    if (survey := recording.survey()) is None:
        silent = "no signal in the band is common to the channels, so the recording shows no source"
        none = np.empty(0)
        return WidebandSources(none, none, none, framing.band, method, warnings=(silent,))
    scene = scene_of(array.subset(survey.live))
    evidence, directions, doubt = _Evidence(survey, scene), None, None
    if sources is None and is_complex:
        sources, doubt = evidence.counted_as_waves()
    elif sources is None:
        directions, doubt = evidence.counted_by_votes()
        sources = directions.shape[1]
    asked = max(
        (k for k in range(1, sources + 1) if not estimator.objection(scene.with_sources(k))),
        default=0,
    )
    shown = evidence.spectrum(estimator, asked)
    if directions is None or estimator.spectrum is not votes:
        directions = evidence.directions(estimator, asked, shown)
    strength = evidence.strengths(directions, shown)
    order = np.argsort(-strength)
    remarks = [*survey.remarks(array), doubt, ambiguity(scene, None)]
    if len(order) < sources:
        remarks.append(f"{method} finds only {len(order)} of the {sources} sources")
    if framing.band[1] > limit and not is_complex:
        remarks.append(
            f"the array aliases above {limit:.0f} Hz, so a higher band can show false sources"
        )
    return WidebandSources(
        directions[0, order],
        directions[1, order],
        strength[order] / strength[order[:1]],
        framing.band,
        method,
        dead=tuple(np.flatnonzero(~survey.live).tolist()),
        seconds=survey.heard_frames * framing.hop / framing.rate,
        count_in_doubt=doubt is not None,
        warnings=tuple(filter(None, remarks)),
        spectrum=plotted([shown], scene, ()),
    )


def _widest_elevations(array: Array) -> tuple[float, float] | float:
    """A line shows none, and a level plane cannot tell above from below."""
    spread = dimensions(array.positions)
    if spread < 2:
        return 0
    return (0, 90) if spread == 2 == dimensions(array.positions[:, :2]) else (-90, 90)


@dataclass
class _Pool:
    """The sum of x x^H over some frames, for each bin."""

    covariances: Complexes
    frames: int
    heard_frames: int = 0

    def __add__(self, other: "_Pool") -> "_Pool":
        return _Pool(
            self.covariances + other.covariances,
            self.frames + other.frames,
            self.heard_frames + other.heard_frames,
        )

    def of(self, live: Mask) -> "_Pool":
        return replace(self, covariances=self.covariances[:, live][..., live])

    @property
    def heard_bins(self) -> Complexes:
        return self.covariances[self.covariances.any(axis=(1, 2))]

    def ranks(self, level: float, most: int | None = None) -> NDArray[np.intp]:
        return covariance_rank(
            self.heard_bins, max(1, _INDEPENDENT * self.frames), level, most
        ).rank

    def hearing(self) -> tuple[Mask, bool]:
        """Which channels are live, and whether they hold more than noise of their own."""
        powers = self.covariances.diagonal(axis1=1, axis2=2).real.sum(axis=0)
        live = powers > _LEAST_POWER * np.sort(powers)[-2]
        if live.sum() < 2:
            return live, False
        ranks = self.of(live).ranks(FALSE_ALARM, most=1)
        if scipy.special.bdtrc(ranks.sum() - 1, len(ranks), FALSE_ALARM) > LEVEL:
            return live, False
        # The share of each channel that the others predict, beyond what chance gives.
        covariances = loaded(self.of(live).covariances, LEAST_LOADING) + TINY * np.eye(live.sum())
        own = (np.linalg.inv(covariances) * covariances).diagonal(axis1=1, axis2=2).real
        chance = (live.sum() - 1) / (_INDEPENDENT * self.frames)
        coherence = (1 - 1 / own - chance).clip(0).sum(axis=0)
        live[live] = coherence >= _LEAST_COHERENCE * np.sort(coherence)[-2]
        return live, True


@dataclass(frozen=True)
class _Recording:
    read: Callable[[int, int], NDArray[Any]]
    samples: int
    framing: Framing
    channels: int

    def slices(self) -> Iterator[tuple[Complexes, _Pool, bool]]:
        """Each slice as ``(M, bins, frames)``, its covariances, and whether all was finite."""
        hop, frames = self.framing.hop, self.framing.frames(self.samples)
        longest = min(_SLICE_FRAMES, max(1, _SLICE_SAMPLES // (hop * self.channels)))
        count = math.ceil(frames / longest)
        for first, end in pairwise(frames * index // count for index in range(count + 1)):
            start, stop = first * hop, (end - 1) * hop + self.framing.frame
            values = np.asarray(self.read(start, stop))
            if values.shape != (self.channels, stop - start):
                raise ValueError(
                    f"the array has {self.channels} elements, but samples {start} to {stop} have "
                    f"the shape {values.shape}, channel by sample"
                )
            finite = np.isfinite(values)
            x = self.framing.transform(np.where(finite, values, 0))
            yield x, _Pool(bin_covariances(x[None])[0], end - first), bool(finite.all())

    def survey(self) -> "_Survey | None":
        """A first reading, or None if it finds only silence and noise."""
        pools: dict[tuple[bool, ...], _Pool] = {}  # by their live channels
        is_finite = True
        for _, pool, finite in self.slices():
            live, is_heard = pool.hearing()
            is_finite &= finite
            if live.sum() > 1:
                pool.heard_frames, key = is_heard * pool.frames, tuple(live)
                pools[key] = pools[key] + pool if key in pools else pool
        if not pools:
            return None
        live = np.array(max(pools, key=lambda key: (pools[key].heard_frames, pools[key].frames)))
        whole = reduce(operator.add, (pool for key, pool in pools.items() if (key >= live).all()))
        if not (whole.heard_frames or whole.of(live).hearing()[1]):
            return None
        return _Survey(self, live, whole.of(live), is_finite)


@dataclass(frozen=True)
class _Survey:
    recording: _Recording
    live: Mask  # the channels that are so for most of the time
    pool: _Pool  # of the slices in which all those are
    is_finite: bool

    @property
    def heard_frames(self) -> int:
        """A signal may be so weak that only the whole recording shows it."""
        return self.pool.heard_frames or self.pool.frames

    def heard_slices(self) -> Iterator[Complexes]:
        for x, pool, _ in self.recording.slices():
            live, is_heard = pool.hearing()
            if live[self.live].all() and (is_heard or not self.pool.heard_frames):
                yield x[None, self.live]

    def remarks(self, array: Array) -> Iterator[str]:
        if not self.is_finite:
            yield "samples that are NaN or infinite were taken as 0"
        if len(dead := np.flatnonzero(~self.live)):
            yield f"left out as dead, counted from 0: channel {', '.join(map(str, dead))}"
            if dimensions(array.positions[self.live]) < dimensions(array.positions):
                yield "the live channels cannot tell a direction from its mirror image"
        total = self.pool.covariances.sum(axis=0)
        spread_db = np.ptp(10 * np.log10(total.diagonal().real))
        if array.is_ideal and spread_db > _UNEVEN_DB:
            yield (
                f"the channels' powers differ by {spread_db:.0f} dB, which can hide sources; scale "
                "them to equal gains"
            )
        twins = np.argwhere(np.triu((total[:, None] == total).all(axis=2), 1))
        for one, other in np.flatnonzero(self.live)[twins[:1]]:
            yield f"channels {one} and {other}, counted from 0, are copies of each other"


class _Evidence:
    """What methods make of a surveyed recording. It is read again only for those that need it."""

    def __init__(self, survey: _Survey, scene: Scene) -> None:
        self._survey, self._scene = survey, scene
        self._roots = square_roots(survey.pool.covariances / np.abs(survey.pool.covariances).max())
        # As many frames as there are elements, of equal energy, that have these covariances.
        self._x = np.ascontiguousarray(np.fft.fft(self._roots).swapaxes(0, 1)[None])

    @cached_property
    def _ballot(self) -> Ballot:
        slices = self._survey.heard_slices()
        return reduce(operator.add, (Ballot.of(votes(x, self._scene)) for x in slices))

    def counted_by_votes(self) -> tuple[Reals, str | None]:
        """The ``(2, K)`` directions that pass the test of `Ballot`, and any doubt about K."""
        directions, p_values, shares = self._ballot.candidates()
        kept, certain = p_values < LEVEL, p_values < LEVEL / _DOUBT
        plausible = (p_values < LEVEL * _DOUBT) | (shares > _TONE_SHARE)
        return directions[:, kept], _doubt(
            certain.sum(), plausible.sum() + (kept.sum() == MOST_COUNTED)
        )

    def counted_as_waves(self) -> tuple[int, str | None]:
        """The highest rank of a bin, and any further waves that explain much; and any doubt."""
        pool = self._survey.pool
        ranks = pool.ranks(FALSE_ALARM / len(pool.covariances))
        values = np.linalg.eigvalsh(pool.heard_bins)
        rank = int(
            np.minimum(ranks, (values > _LEAST_EIGENVALUE * values[:, -1:]).sum(axis=1)).max()
        )
        waves = int(counted(self._x[0], self._told(1), most=rank + _BEYOND_RANK))

        def explained(sources: int) -> float:
            return float(self._fit(built_in("ml"), sources).explained) if sources else 0

        sources = min(rank, waves)
        while sources < waves and explained(sources) < (1 - _LEAST_GAIN) * explained(sources + 1):
            sources += 1
        return sources, _doubt(min(sources, rank), max(sources, ranks.max()))

    def spectrum(self, estimator: Estimator, sources: int) -> SpatialSpectrum:
        """The method's own, or else the beamformer's."""
        if estimator.traits.takes_covariance:
            if estimator.spectrum is None or not sources:
                return self._beams()
            return estimator.spectrum(self._x, self._told(sources))
        if estimator.spectrum is votes:
            return self._ballot.total
        assert estimator.spectrum is not None
        total: Any = 0
        for x in self._survey.heard_slices():
            found = estimator.spectrum(x, self._scene)
            assert isinstance(found, BandSpectrum)
            total = total + found.table.sum(axis=1)
        assert isinstance(found, BandSpectrum)
        return TabledSpectrum(found, total)

    def directions(self, estimator: Estimator, sources: int, shown: SpatialSpectrum) -> Reals:
        """``(2, K)``, with K lower than ``sources`` if the method finds no more."""
        if estimator.spectrum is not None and sources:
            peaks = np.concatenate(highest_peaks(shown, self._scene, sources, shown.array))
            return peaks[:, ~np.isnan(peaks[0])]
        for fewer in range(sources, 0, -1):
            if not (fit := self._fit(estimator, fewer)).failed:
                return np.stack([fit.angle_deg, fit.elevation_deg])
        return np.empty((2, 0))

    def strengths(self, directions: Reals, shown: SpatialSpectrum) -> Reals:
        if not directions.size:
            return np.empty(0)
        measure = shown if isinstance(shown, TabledSpectrum) else self._beams()
        return np.asarray(measure.heights(slice(None), *directions[:, None])[0])

    def _fit(self, estimator: Estimator, sources: int) -> Directions:
        with warnings.catch_warnings(action="ignore", category=AliasingWarning):
            return estimator.locate(self._x[0], self._told(sources), None, {})

    def _beams(self) -> BinPowers:
        live = np.ones((1, len(self._scene.array)), np.bool_)
        return BinPowers(self._scene, self._roots.conj().mT[None], live)

    def _told(self, sources: int) -> Scene:
        frames = max(round(_INDEPENDENT * self._survey.pool.frames), len(self._scene.array))
        return replace(self._scene, covariance_snapshots=frames).with_sources(sources)


def _doubt(fewest: int, most: int) -> str | None:
    if fewest == most:
        return None
    return f"the number of sources is in doubt, from {fewest} to {most}; give it if you know it"
