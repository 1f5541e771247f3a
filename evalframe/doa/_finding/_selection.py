"""Which parts of a covariance are sources.

The rank counts the independent components. Real receivers add weak ones of their own, so the
components must also be plane waves. Coherent waves add no rank, and are tested against errors of
calibration. Weak waves in noise, or on a diffuse background, are found by their beams.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from evalframe._base import Complexes, Mask, Reals
from evalframe.doa._ambiguity import without_aliases
from evalframe.doa._counting import FALSE_ALARM
from evalframe.doa._finding._waves import (
    Subspace,
    Waves,
    chance_of_misfit,
    fit_waves,
    independent_directions,
    likeness,
    unit_responses,
)
from evalframe.doa._rank import ROUNDING, covariance_rank
from evalframe.doa._subspace._peaks import highest_peaks
from evalframe.doa._subspace._spectra import QuadraticForm
from evalframe.model import Scene, Schedule

MOST_SOURCES, MOST_SET_ASIDE = 12, 3
# Echoes and a receiver's distortions seldom have more than this share of their source's power.
WEAK = 0.1
# The share of a vector that phase errors of 23 degrees leave unexplained. The fit is poor beyond
# it, and beyond twice it several components do not pass for plane waves.
POOR_FIT = 0.15
# Eigenvectors mix with those of a background unless they are this many times stronger.
GAP = 4.0
# Two responses whose squared cosine is above this lie in one beam.
SAME_BEAM = 0.5
DEAF = "fewer than two elements hear anything, so no angle can be trusted"


class Pooled(NamedTuple):
    """The covariance of so many independent snapshots of the live elements."""

    covariance: Complexes
    snapshots: float
    segments: Complexes | None = None  # the covariances of consecutive parts of the recording
    noise: tuple[Reals, float] | None = None  # the powers and their degrees of freedom, if known
    least_rank: int = 0


class Source(NamedTuple):
    angle_deg: float
    elevation_deg: float
    stderr_deg: float
    half_width_deg: float
    power_db: float
    frequency: float = np.nan


@dataclass(frozen=True)
class Finding:
    """The sources in a recording, and what they rest on."""

    scene: Scene  # one snapshot of the live elements
    live: Mask
    pooled: Pooled | None = None
    sources: list[Source] = field(default_factory=list)  # the strongest first
    set_aside: list[tuple[float, float]] = field(default_factory=list)  # azimuths and elevations
    warnings: list[str] = field(default_factory=list)
    explained: float = 0.0
    rank: int = 0
    heard: int = 0  # the waves or components that stand out of the noise, sources or not
    fits_poorly: bool = False
    moves: bool = False
    method: str = "find_sources"

    @staticmethod
    def none(scene: Scene, live: Mask) -> "Finding":
        array, field = scene.array.subset(live), (scene.sector, scene.elevations)
        snapshot = Scene(array, Schedule.snapshots(len(array), 1), "free", 1, *field)
        return Finding(without_aliases(snapshot), live)

    @property
    def responses(self) -> Complexes:
        return unit_responses(self.scene, *np.reshape([s[:2] for s in self.sources], (-1, 2)).T)

    def warned(self, *warnings: str) -> "Finding":
        return replace(self, warnings=[*self.warnings, *warnings])

    def scaled(self, factor: float) -> "Finding":
        """For data that are larger by this factor."""
        gain = 20 * np.log10(factor)
        return replace(self, sources=[s._replace(power_db=s.power_db + gain) for s in self.sources])


class Beam(NamedTuple):
    direction: tuple[float, float]
    vector: Complexes  # whitened, and orthogonal to what was found before
    strength: float
    chance: float


class Components:
    """The eigenvectors of a covariance whose noise has been made white, strongest first."""

    def __init__(self, pooled: Pooled, most: int) -> None:
        self.covariance = covariance = pooled.covariance
        self.snapshots, self.size = pooled.snapshots, len(covariance)
        root = np.sqrt(pooled.noise[0]) if pooled.noise else np.ones(self.size)
        whitened = (covariance / np.outer(root, root))[None]
        fit = covariance_rank(whitened, self.snapshots, FALSE_ALARM, most + 1)
        # A background of high rank, such as the sky, cannot be told from the elements' own noise.
        self.is_diffuse = bool(fit.rank[0] > most)
        noise = covariance.diagonal().real if self.is_diffuse else fit.noise[0]
        self.root = root if pooled.noise else np.sqrt(noise)
        self.whitened = covariance / np.outer(self.root, self.root)
        values, vectors = np.linalg.eigh(self.whitened)
        self.values: Reals = values[::-1].clip(0) + ROUNDING * values.mean()
        self.vectors: Complexes = vectors[:, ::-1]
        self.rank = rank = max(int(fit.rank[0]), pooled.least_rank)
        self.dof = (self.size - rank) * (self.snapshots - rank)
        self.level = self.values[rank:].sum() * self.snapshots / self.dof if self.dof > 0 else 1.0
        if pooled.noise:
            self.level, self.dof = 1.0, pooled.noise[1]
        # One snapshot does not show its noise, so all that a wave leaves counts as errors.
        self.is_blind = self.snapshots < 2 and not pooled.noise
        if self.is_blind:
            self.rank, self.level = 1, self.values[-1]
        self.strengths = (self.values - self.level).clip(self.level / self.snapshots)

    def background(self, rank: int) -> float:
        """So many snapshots of white noise would be as uneven as all but so many components."""
        rest = self.values[rank:]
        share = rest @ rest / rest.sum() ** 2
        equivalent = (len(rest) - share) / max(len(rest) * share - 1, ROUNDING)
        return float(min(self.snapshots, equivalent))

    def subspace(self, rank: int, beams: list[Beam]) -> Subspace:
        """The strongest eigenvectors, and each element's correlation with each beam's signal.

        A diffuse background would fill that correlation, so then the beams stand for themselves.
        """
        basis = np.column_stack([self.vectors[:, :rank], *(beam.vector for beam in beams)])
        values, rotation = np.linalg.eigh(basis.conj().T @ self.whitened @ basis)
        basis, strengths = basis @ rotation, (values - self.level).clip(self.strengths[-1] / 2)
        ratios, snapshots = self.level / strengths, self.snapshots
        if self.is_diffuse:
            snapshots = self.background(rank)
        else:
            basis = basis + (self.whitened @ basis - basis * values) / strengths
        norms = np.linalg.norm(vectors := self.root[:, None] * basis, axis=0)
        variance = (ratios / self.snapshots + ratios**2 / snapshots) / norms**2
        return Subspace(vectors / norms, np.outer(self.root**2, variance), self.dof)

    def beams(self, rank: int, scene: Scene) -> Iterator[Beam]:
        """The beamformer's peaks outside the strongest components, F-tested against what is left.

        Least squares would also fit the flanks of extended sources, which make no peaks.
        """
        basis, values, snapshots = self.vectors[:, rank:], self.values[rank:], self.background(rank)
        # What was taken out is filled in with noise, so that it does not repel the peaks.
        filled = np.r_[np.full(rank, values.mean()), values] / values.mean()
        rows = self.vectors.T / self.root * np.sqrt(filled)[:, None]
        beamformer, left = QuadraticForm(scene.array, rows[None]), values.sum()
        peaks = np.vstack(highest_peaks(beamformer, scene, 2 * MOST_SOURCES, scene.array))
        peaks = peaks[:, ~np.isnan(peaks[0])]
        responses = basis.conj().T @ (scene.array.steering(*peaks) / self.root).T
        for spare in range(len(values) - 1, 0, -1)[: peaks.shape[1]]:
            units = responses / np.linalg.norm(responses, axis=0).clip(ROUNDING)
            powers = values @ np.abs(units) ** 2
            power, unit = powers.max(), units[:, best := powers.argmax()]
            responses, left = responses - np.outer(unit, unit.conj() @ responses), left - power
            level = max(left / spare, values[-1])
            chance = fdtrc(2 * snapshots, 2 * snapshots * spare, power / level)
            chance *= independent_directions(scene)
            yield Beam(tuple(peaks[:, best]), basis @ unit, power - level, chance)

    def powers(self, responses: Complexes) -> Reals:
        """Each wave's mean power at one element, less the noise in its beam."""
        inverse = np.linalg.pinv(responses / self.root[:, None])
        total = np.abs(np.vecdot(inverse, inverse @ self.whitened))
        powers = total - self.level * np.vecdot(inverse, inverse).real
        least = total / np.sqrt(1 + self.snapshots) + np.finfo(float).tiny
        return np.asarray(np.maximum(powers, least) * (np.abs(responses) ** 2).mean(axis=0))


def select_sources(pooled: Pooled, blank: Finding, sources: int | None, strict: bool) -> Finding:
    """With ``strict``, the data are known to hold distortions, and weak sources are not trusted."""
    if DEAF in blank.warnings and not sources:
        return blank
    scene, parts = blank.scene, Components(pooled, max(MOST_SOURCES, sources or 0))
    if sources and sources >= parts.size:
        raise ValueError(
            f"{parts.size} live elements show at most {parts.size - 1} sources, not {sources}"
        )

    def stands_out(beam: Beam) -> bool:
        may_be_distortion = rank and (strict or rank < parts.rank)
        level = _level(beam.strength / parts.strengths[0], strict) if may_be_distortion else 1
        return beam.chance < min(level, FALSE_ALARM)

    rank, waves = _plane_components(parts, scene, strict)
    peaks = list(islice(parts.beams(rank, scene), max(MOST_SOURCES, sources or 0)))
    beams = list(takewhile(stands_out, peaks))
    # Components far above the noise that are no plane waves hold a source, poorly calibrated.
    is_strong = not parts.is_blind and parts.rank and WEAK * parts.strengths[0] > parts.level
    if is_uncalibrated := bool((is_strong or pooled.least_rank) and not rank and not beams):
        rank = 1
    count = rank + len(beams)
    if waves:  # a beam may repeat one of the waves that seemed coherent
        units = unit_responses(scene, *np.reshape([beam.direction for beam in beams], (-1, 2)).T)
        are_new = likeness(waves.units, units).max(axis=0) < SAME_BEAM
        count = max(count, len(waves.angle_deg) + int(are_new.sum()))
    heard = count if parts.is_blind else max(count, parts.rank)
    if sources and sources > rank and parts.is_diffuse and not is_uncalibrated:
        count, waves, beams = sources, None, peaks[: sources - rank]
    elif sources and sources > count:
        count, waves, beams, rank, peaks = sources, None, [], min(sources, max(1, parts.rank)), []
    others = peaks[len(beams) + is_uncalibrated :][: np.clip(heard - count, 0, MOST_SET_ASIDE)]
    set_aside = [beam.direction for beam in others]
    finding = replace(blank, pooled=pooled, set_aside=set_aside, rank=parts.rank, heard=heard)
    if not count:
        return finding
    if beams and parts.rank > count:
        finding = finding.warned(
            "the background is diffuse, or the noise is correlated between the elements, so the "
            "number of weak sources is in doubt, and their intervals may be too narrow"
        )
    if beams or not waves:
        waves = fit_waves(parts.subspace(rank, beams), scene, count)
    # A beam's misfit shows the background, unless it stands far above that.
    fits_poorly = is_uncalibrated or (waves.excess > POOR_FIT and bool(rank or is_strong))
    return _reported(replace(finding, fits_poorly=fits_poorly), parts, waves, sources)


def _reported(finding: Finding, parts: Components, waves: Waves, sources: int | None) -> Finding:
    """A wave that is coherent with another, and weak beside it, is set aside as an echo."""
    responses = finding.scene.array.steering(waves.angle_deg, waves.elevation_deg).T
    power_db, basis = 10 * np.log10(parts.powers(responses)), np.linalg.qr(responses).Q
    found = [Source(*values) for values in zip(*waves[:4], power_db, strict=True)]
    are_echoes = (waves.shares < WEAK) & (len(found) > len(waves.misfits))
    found = [found[k] for k in np.lexsort([-power_db, are_echoes])]
    kept = sources or np.count_nonzero(~are_echoes)
    return replace(
        finding,
        sources=sorted(found[:kept], key=lambda source: -source.power_db),
        set_aside=[source[:2] for source in found[kept:]] + finding.set_aside,
        explained=np.vdot(basis, parts.covariance @ basis).real / parts.covariance.trace().real,
    )


def _level(ratio: float, strict: bool) -> float:
    """Of the test that a component with this share of the strongest's power is a plane wave.

    The weaker it is, the likelier it is a distortion. It needs no test above -10 dB, and the level
    is 1% at -20 dB and 0.01% at -30 dB.
    """
    if ratio > WEAK:
        return FALSE_ALARM if strict else np.inf
    return 0 if strict else (max(ratio, 0) / WEAK) ** 2


def _plane_components(parts: Components, scene: Scene, strict: bool) -> tuple[int, Waves | None]:
    """The most of the strongest components that are plane waves, and those waves."""
    strengths, values = parts.strengths, parts.values
    for rank in range(parts.rank - parts.is_diffuse, 0, -1):
        level = _level(strengths[rank - 1] / strengths[0], strict)
        if not level or (rank < parts.rank and values[rank - 1] < GAP * values[rank]):
            continue
        waves = _with_coherent(parts.subspace(rank, []), scene)
        chance = chance_of_misfit(waves.misfits.max(), len(waves.angle_deg), scene)
        if rank == 1:
            level = FALSE_ALARM if parts.is_blind else np.inf
        # A source that is scattered or unsteady passes for two with nearly one response.
        is_split = rank > 1 and waves.excess > 0 and waves.likeness > 1 - 4 * WEAK**2
        if chance < level and waves.excess < 2 * POOR_FIT and not is_split:
            return rank, waves
    return 0, None


def _with_coherent(subspace: Subspace, scene: Scene) -> Waves:
    """One wave for each vector, and more if they explain more than they would of random errors.

    Half as many waves as elements can mimic any errors, so there are always fewer.
    """
    size, rank = subspace.vectors.shape
    best = fewer = fit_waves(subspace, scene, rank)
    for count in range(rank + 1, min(MOST_SOURCES, (size - 1) // 2) + 1):
        if fewer.excess < 0:
            break
        waves = fit_waves(subspace, scene, count)
        chance = chance_of_misfit(waves.misfits.sum() / fewer.misfits.sum(), count, scene)
        # Errors can also be mimicked by several waves within one beam, or by other waves entirely.
        keeps_beams = likeness(best.units, waves.units).max(axis=1).min() > SAME_BEAM
        adds_beam = waves.likeness < SAME_BEAM and (keeps_beams or best.excess > POOR_FIT)
        if chance < FALSE_ALARM and (adds_beam or waves.excess < 0):
            best = waves
        # Waves that are not yet fitted hide this one, so a poor fit gets one more try.
        if chance > 1 and (waves.excess < POOR_FIT or count > len(best.angle_deg) + 1):
            break
        fewer = waves
    return best
