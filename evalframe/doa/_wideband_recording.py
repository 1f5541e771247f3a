"""The sources of a wideband recording of any length, which is read in slices."""

import math
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from evalframe._base import Complexes, Indices, Mask, Reals, whole_number
from evalframe.doa._ambiguity import ambiguity
from evalframe.doa._catalog import built_in, check_suits
from evalframe.doa._counting import FALSE_ALARM, counted
from evalframe.doa._estimate import Spectrum, plotted
from evalframe.doa._estimator import Estimator
from evalframe.doa._estimators.tf_vote import (
    FEWEST_BANDS,
    LEVEL,
    MOST_COUNTED,
    Ballot,
    Candidates,
    votes,
)
from evalframe.doa._finding._find import AT_EDGE, FoundSources, too_few_heard, usual_elevations
from evalframe.doa._finding._selection import POOR_FIT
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
    column_energies,
    square_roots,
    unit_responses,
)
from evalframe.model import AliasingWarning, Array, Directions, Scene, Schedule, dimensions

# A slice has at most this many frames, and fewer if they would hold more than so many samples.
_SLICE_FRAMES, _SLICE_SAMPLES = 256, 2**21
# Hann frames that overlap by half are worth about this share of independent ones.
_INDEPENDENT = 0.9
# A channel is dead if it has less than this share of the second-best channel's power, or of its
# coherence with the others. That is judged first, as a broken channel may be loud.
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
# In metres a second. Faster waves are radio.
_FASTEST_SOUND = 1e5
_SILENT = "no signal in the band is common to the channels, so the recording shows no source"
_MISMATCH = (
    "the channels may be out of order, inverted or uncalibrated, the array may not be as "
    "described, or echoes may be too strong"
)


@dataclass(frozen=True, eq=False)
class WidebandSources(FoundSources):
    """The sources in a wideband recording. It has directions and warnings; the rest is NaN.

    Attributes:
        scene: the live elements, the bins and the field that was searched.
        method: the estimator's name.
        dead: the channels that were left out, counted from 0.
        heard_frames: the number of frames in the slices that were not silent.
        count_in_doubt: whether the sources were counted, and another number is plausible.
        spectrum: the method's, or the beamformer's if it has none; None for silence.
    """

    scene: Scene
    method: str
    dead: tuple[int, ...] = ()
    heard_frames: int = 0
    count_in_doubt: bool = False
    spectrum: Spectrum | None = None

    @classmethod
    def at(cls, directions: Reals, remarks: Iterable[str | None], **more: Any) -> Self:
        absent = np.full(directions.shape[::-1], np.nan)
        return cls(
            angle_deg=directions[0],
            elevation_deg=directions[1],
            interval_deg=absent,
            stderr_deg=absent[:, 0],
            power_db=absent[:, 0],
            frequency=absent[:, 0],
            set_aside_deg=absent[:0],
            explained=np.nan,
            warnings=tuple(filter(None, remarks)),
            **more,
        )

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies of the lowest and the highest bin."""
        frequencies = self.scene.schedule.frequencies
        assert frequencies is not None
        return float(frequencies.min()), float(frequencies.max())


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
    is_complex = np.iscomplexobj(read(0, min(samples, 1)))
    aliasing_frequency(array)  # which refuses an array that is not in metres
    framing = Framing.of(rate, is_complex, band, array, carrier, frame)

    def frames_of(first: int, end: int) -> tuple[Complexes, bool]:
        start, stop = first * framing.hop, (end - 1) * framing.hop + framing.frame
        values = np.asarray(read(start, stop))
        if values.shape != (len(array), stop - start):
            raise ValueError(
                f"the array has {len(array)} elements, but samples {start} to {stop} have the "
                f"shape {values.shape}, channel by sample"
            )
        finite = np.isfinite(values)
        return framing.transform(np.where(finite, values, 0)), bool(finite.all())

    recording = _Recording(frames_of, framing.frames(samples), framing.hop * len(array))
    field = {"sector": sector, "elevations": elevations}
    found = _sources(recording, array, framing.frequencies, not is_complex, sources, method, field)
    if is_complex and band is None and not len(found.angle_deg):
        advice = "the default band leaves out the carrier itself; for a source there, give a band"
        return replace(found, warnings=(*found.warnings, advice))
    return found


def sources_in_frames(x: Complexes, scene: Scene, field: dict[str, Any]) -> WidebandSources:
    """`wideband_sources` of ``(M, bins, frames)``. Sound is treated as real samples are."""
    array, frequencies = scene.array, scene.schedule.frequencies
    assert frequencies is not None
    if x.size != math.prod(scene.schedule.shape):
        raise ValueError(f"x must be one recording, of shape (M, bins, frames), and not {x.shape}")
    x = x.reshape(scene.schedule.shape)
    recording = _Recording(lambda a, b: (x[..., a:b], True), x.shape[2], x[..., 0].size)
    is_sound = (array.speed or math.inf) < _FASTEST_SOUND
    sources = scene.sources if scene.sources_known else None
    return _sources(recording, array, frequencies, is_sound, sources, None, field)


def _sources(
    recording: "_Recording",
    array: Array,
    frequencies: Reals,
    by_votes: bool,
    told: int | None,
    method: str | None,
    field: dict[str, Any],
) -> WidebandSources:
    method = method or ("tf_vote" if by_votes else "ml")
    sources, estimator = None if told is None else whole_number("sources", told), built_in(method)
    if estimator.traits.wideband and not (estimator.traits.takes_covariance or estimator.spectrum):
        raise ValueError(f"{method} needs all frames at once; use stft and estimate_directions")

    def scene_of(part: Array) -> Scene:
        schedule, given = Schedule.wideband(len(part), frequencies, len(part)), dict(field)
        if given["elevations"] is None:
            given["elevations"] = usual_elevations(part.at(frequencies.max()))
        scene = Scene.of(schedule, part, sources=told or 1, **given)
        check_suits(method, scene)
        return scene

    scene, none = scene_of(array), np.empty((2, 0))  # refuses before the recording is read
    survey = recording.survey()
    remarks: list[str | None] = list(survey.remarks(array))
    if survey.live.sum() < 2:
        return WidebandSources.at(none, [_SILENT, *remarks], scene=scene, method=method)
    scene = scene_of(array.subset(survey.live))
    if array.is_ideal and (spread_db := np.ptp(20 * np.log10(survey.levels))) > _UNEVEN_DB:
        remarks.append(f"the channels' powers differ by {spread_db:.0f} dB, and were made equal")
        survey = survey.levelled()
    evidence, directions, doubt = _Evidence(survey, scene), None, None
    if not (survey.is_heard or (not by_votes and evidence.has_wave)):
        return WidebandSources.at(none, [_SILENT, *remarks], scene=scene, method=method)
    if sources is None and by_votes:
        directions, doubt = evidence.counted_by_votes()
        sources = directions.shape[1]
    elif sources is None:
        sources, doubt = evidence.counted_as_waves()
    asked = max(
        (k for k in range(1, sources + 1) if not estimator.objection(scene.with_sources(k))),
        default=0,
    )
    shown = evidence.spectrum(estimator, asked)
    if directions is None or estimator.spectrum is not votes:
        directions = evidence.directions(estimator, asked, shown)
    directions = directions[:, np.argsort(-evidence.strengths(directions, shown))]
    remarks += [doubt, ambiguity(scene, None)]
    if not sources:
        remarks.append(f"the channels share a signal, but it shows no direction: {_MISMATCH}")
    elif directions.shape[1] < sources:
        remarks.append(f"{method} finds only {directions.shape[1]} of the {sources} sources")
    elif estimator.spectrum is not votes:
        remarks.append(evidence.poor_fit(directions))
    elif told and len(frequencies) >= FEWEST_BANDS:
        remarks.append(too_few_heard(told, evidence.plausible_votes()))
    if not scene.full_circle and np.isin(directions[0], scene.sector).any():
        remarks.append(AT_EDGE)
    if by_votes and frequencies.max() > (limit := aliasing_frequency(array)):
        remarks.append(
            f"the array aliases above {limit:.0f} Hz, so a higher band can show false sources"
        )
    return WidebandSources.at(
        directions,
        remarks,
        scene=scene,
        method=method,
        dead=tuple(np.flatnonzero(~survey.live).tolist()),
        heard_frames=survey.pool.heard_frames or survey.pool.frames,
        count_in_doubt=doubt is not None,
        spectrum=plotted([shown], scene, ()),
    )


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

    def ranks(self, level: float, most: int | None = None) -> Indices:
        return covariance_rank(
            self.heard_bins, max(1, _INDEPENDENT * self.frames), level, most
        ).rank

    def hearing(self) -> tuple[Mask, bool]:
        """Which channels are live, and whether they hold more than noise of their own."""
        powers = self.covariances.diagonal(axis1=1, axis2=2).real.sum(axis=0)
        live, loud = powers > 0, powers > _LEAST_POWER * np.sort(powers)[-2]
        if live.sum() < 2:
            return live, False
        ranks = self.of(live).ranks(FALSE_ALARM, most=1)
        if scipy.special.bdtrc(ranks.sum() - 1, len(ranks), FALSE_ALARM) > LEVEL:
            return loud, False
        # The share of each channel that the others predict, beyond what chance gives.
        scales = np.outer(powers[live] ** 0.5, powers[live] ** 0.5)
        covariances = loaded(self.of(live).covariances / scales, LEAST_LOADING)
        covariances += TINY * np.eye(live.sum())
        own = (np.linalg.inv(covariances) * covariances).diagonal(axis1=1, axis2=2).real
        chance = (live.sum() - 1) / (_INDEPENDENT * self.frames)
        coherence = (1 - 1 / own - chance).clip(0).sum(axis=0)
        live[live] = coherence >= _LEAST_COHERENCE * np.sort(coherence)[-2]
        return live & (powers > _LEAST_POWER * np.sort(powers[live])[-2]), True


@dataclass(frozen=True)
class _Recording:
    # The frames from a first to an end, as (M, bins, frames), and whether all samples were finite.
    frames_of: Callable[[int, int], tuple[Complexes, bool]]
    frames: int
    frame_samples: int  # that one more frame takes

    def slices(self) -> Iterator[tuple[Complexes, _Pool, bool]]:
        """Each slice, its covariances, and whether all was finite."""
        longest = min(_SLICE_FRAMES, max(1, _SLICE_SAMPLES // self.frame_samples))
        count = math.ceil(self.frames / longest)
        for first, end in pairwise(self.frames * index // count for index in range(count + 1)):
            x, finite = self.frames_of(first, end)
            yield x, _Pool(bin_covariances(x[None])[0], end - first), finite

    def survey(self) -> "_Survey":
        """A first reading."""
        pools: dict[tuple[bool, ...], _Pool] = {}  # by their live channels
        is_finite = True
        for _, pool, finite in self.slices():
            live, is_heard = pool.hearing()
            is_finite &= finite
            pool.heard_frames, key = is_heard * pool.frames, tuple(live)
            pools[key] = pools[key] + pool if key in pools else pool
        live = np.array(
            max(pools, key=lambda k: (pools[k].heard_frames, min(sum(k), 2), pools[k].frames))
        )
        whole = reduce(operator.add, (pool for key, pool in pools.items() if (key >= live).all()))
        return _Survey(self, live, whole.of(live), is_finite)


@dataclass(frozen=True)
class _Survey:
    recording: _Recording
    live: Mask  # the channels that are so for most of the time
    pool: _Pool  # of the slices in which all those are
    is_finite: bool
    gains: Reals | float = 1.0  # that the frames are divided by, and the pool has been

    @property
    def levels(self) -> Reals:
        return np.asarray(self.pool.covariances.sum(axis=0).diagonal().real ** 0.5)

    def levelled(self) -> Self:
        gains = self.levels / self.levels.max()
        pool = replace(self.pool, covariances=self.pool.covariances / np.outer(gains, gains))
        return replace(self, pool=pool, gains=gains[:, None, None])

    @property
    def is_heard(self) -> bool:
        """A signal may be so weak that only the whole recording shows it."""
        return bool(self.pool.heard_frames) or self.pool.hearing()[1]

    def heard_slices(self) -> Iterator[Complexes]:
        for x, pool, _ in self.recording.slices():
            live, is_heard = pool.hearing()
            if live[self.live].all() and (is_heard or not self.pool.heard_frames):
                yield x[None, self.live] / self.gains

    def remarks(self, array: Array) -> Iterator[str]:
        if not self.is_finite:
            yield "samples that are NaN or infinite were taken as 0"
        if len(dead := np.flatnonzero(~self.live)):
            yield f"left out as dead, counted from 0: channel {', '.join(map(str, dead))}"
        if self.live.sum() < 2:
            return
        if dimensions(array.positions[self.live]) < dimensions(array.positions):
            yield "the live channels cannot tell a direction from its mirror image"
        total = self.pool.covariances.sum(axis=0)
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

    @cached_property
    def _candidates(self) -> Candidates:
        return self._ballot.candidates()

    def counted_by_votes(self) -> tuple[Reals, str | None]:
        """The ``(2, K)`` directions that pass the test of `Ballot`, and any doubt about K."""
        directions, p_values, _ = self._candidates
        kept, certain = p_values < LEVEL, p_values < LEVEL / _DOUBT
        most = self.plausible_votes() + (kept.sum() == MOST_COUNTED)
        return directions[:, kept], _doubt(certain.sum(), most)

    def plausible_votes(self) -> int:
        _, p_values, shares = self._candidates
        return int(np.sum((p_values < LEVEL * _DOUBT) | (shares > _TONE_SHARE)))

    @cached_property
    def has_wave(self) -> bool:
        """The plane-wave test on all bins together, which hears a source too weak for each one.

        Hann's window makes two neighbouring bins worth about one.
        """
        scene = self._told(1)
        cells = scene.snapshots * math.ceil(scene.schedule.shape[1] / 2)
        pooled = replace(scene, covariance_snapshots=cells)
        return bool(counted(self._x[0], pooled, most=1, method="test"))

    @cached_property
    def _ranks(self) -> tuple[Indices, Indices]:
        """Of each bin that is not zero: by the factor test, and without faint components."""
        pool = self._survey.pool
        ranks = pool.ranks(FALSE_ALARM / len(pool.covariances))
        values = np.linalg.eigvalsh(pool.heard_bins)
        return ranks, np.minimum(ranks, (values > _LEAST_EIGENVALUE * values[:, -1:]).sum(axis=1))

    def poor_fit(self, directions: Reals) -> str | None:
        """A warning, if these directions do not span the top eigenvectors of the bins.

        A bin of rank r may use r of them, for more could mimic any errors. Noise turns an
        eigenvector by about (M - 1) l n / (N (l - n)^2), l and n being its eigenvalue and the
        noise's (Kaveh and Barabell, 1986), which is allowed for.
        """
        pool, ranks = self._survey.pool, self._ranks[1]
        bins = np.flatnonzero(pool.covariances.any(axis=(1, 2)))[ranks > 0]
        if not len(bins):
            return None
        values, vectors = np.linalg.eigh(pool.covariances[bins])
        top, responses = (
            vectors[..., -1:],
            unit_responses(self._scene, *directions[:, None])[0, bins],
        )
        places = np.argsort(np.argsort(-np.abs(top.conj().mT @ responses)))
        used = responses * (places < ranks[ranks > 0, None, None])
        misfit = 1 - column_energies(used @ np.linalg.pinv(used) @ top)[:, 0]
        ratio = values[:, 0].clip(0) / values[:, -1]
        noise = (values.shape[1] - 1) * ratio / (pool.frames * (1 - ratio) ** 2)
        if (excess := np.average(misfit - noise, weights=values[:, -1])) < POOR_FIT:
            return None
        return (
            f"poor fit: these directions leave {excess:.0%} of the bins' strongest components "
            f"unexplained. There may be more sources; or else {_MISMATCH}"
        )

    def counted_as_waves(self) -> tuple[int, str | None]:
        """The highest rank of a bin, and any further waves that explain much; and any doubt."""
        highest, rank = (int(each.max()) for each in self._ranks)
        # Any further wave must stand out in one bin's frames, or unequal noise would pass for one.
        waves = int(counted(self._x[0], self._told(1), most=rank + _BEYOND_RANK, method="test"))
        waves = waves or int(self.has_wave)

        def explained(sources: int) -> float:
            return float(self._fit(built_in("ml"), sources).explained) if sources else 0

        sources = min(rank, waves)
        while sources < waves and explained(sources) < (1 - _LEAST_GAIN) * explained(sources + 1):
            sources += 1
        return sources, _doubt(min(sources, rank), max(sources, highest))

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
