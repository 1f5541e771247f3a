"""The sources in a narrowband recording, and what each method says beside them."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, field, replace

import numpy as np

from evalframe._base import Reals
from evalframe.cli._estimate._input import Measured, Recorded
from evalframe.doa import (
    INCOHERENT,
    Finding,
    FoundSources,
    WidebandSources,
    are_incoherent,
    built_in,
    check_suits,
    dead_in_snapshots,
    dead_warning,
    find_in,
    find_in_snapshots,
    moments_of,
    paper_methods,
    record_of,
    turn,
    wideband_sources,
)
from evalframe.model import Covariance, Scene, read_measurements
from evalframe.recordings import Recording, Reference

# A method contradicts the answer if it is this far outside every source's interval.
CONTRADICTING_DEG = 3.0


@dataclass(frozen=True)
class Answer:
    found: FoundSources
    scene: Scene
    description: str
    method: str
    basis: Finding | WidebandSources
    angles: dict[str, Reals] = field(default_factory=dict)  # by each method, in each measurement
    measurements: int = 1

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(np.median(each)) for name, each in self.angles.items()}

    def differing(self, margin_deg: float = CONTRADICTING_DEG) -> list[str]:
        """The methods that are near none of the sources."""
        angle_deg = self.found.angle_deg
        allowed = margin_deg + np.nan_to_num(np.ptp(self.found.interval_deg, axis=1)) / 2
        far = {name: abs(turn(angle_deg - each)) > allowed for name, each in self.medians.items()}
        return [name for name, flags in far.items() if flags.size and flags.all()]


def find_answer(data: Measured | Recorded | Recording, options: Namespace) -> Answer:
    if isinstance(data, Recording):
        return _wideband(data, options)
    if isinstance(data, Recorded) and data.recording.spec.schedule is not None:
        data = data.spread()
    if isinstance(data, Measured):
        finding = find_in(data.values, data.mask, data.scene.with_sources(options.sources))
    else:
        finding = _from_snapshots(data, options.sources)
    found = record_of(finding, data.scene.with_sources(options.sources))
    own = {finding.method: found.angle_deg[:1]} if finding.sources else {}
    answer = Answer(found, data.scene, data.description, finding.method, finding, own)
    if isinstance(data, Measured):
        answer = replace(answer, measurements=1 if data.scene.is_covariance else len(data.values))
    is_line = data.scene.is_paper if isinstance(data, Measured) else data.has_windows
    # The paper's methods seek one source, so the text has no use for them beside several.
    wants_paper = is_line and (options.json or len(finding.sources) == 1)
    if names := options.method or (paper_methods() if wants_paper else []):
        is_asked = options.method or options.json
        cut = options.windows or ("snapshot" if is_asked else "pooled")
        answer = _with_methods(answer, data, names, cut)
    if differing := answer.differing():
        cause = "each is less robust to noise, impulses or the faults above"
        if len(finding.sources) > 1:
            cause = "each looks for one source among several"
        _warn(f"disregard {', '.join(differing)}, far from the answer: {cause}")
    return answer


def _wideband(recording: Recording, options: Namespace) -> Answer:
    if len(methods := options.method or [None]) > 1:
        raise ValueError("a wideband recording takes one --method, which gives the answer")
    found = wideband_sources(
        *(recording.read, recording.length, recording.rate, recording.array),
        sources=options.sources,
        band=options.band,
        carrier=recording.carrier,
        method=methods[0],
        sector=options.sector,
        elevations=options.elevations,
    )
    rate, (low, high) = recording.rate, found.band
    description = (
        f"{recording.length / rate:.4g} s of {len(recording.array)} channels at {rate:,.0f} Hz, of "
        f"which {found.method} used the band from {low:,.0f} to {high:,.0f} Hz"
    )
    own = {found.method: found.angle_deg[:1]} if len(found.angle_deg) else {}
    return Answer(found, found.scene, description, found.method, found, own)


def _from_snapshots(recorded: Recorded, sources: int | None) -> Finding:
    recording, live = recorded.recording, ~recorded.recording.lines.dead
    if len(live) > 1:  # pooling a grid's lines hides a dead element, so a slice is checked whole
        whole, dead = next(recording.slices())[:, None, live], np.zeros_like(live)
        dead[live] = dead_in_snapshots(
            moments_of([whole], np.ones((1, live.sum()), complex), len(whole))
        )
        if dead.any():
            _warn(dead_warning(recording.lines.names(dead)))
        live &= ~dead
    # Of a grid, the largest block of lines and elements that has no dead one is pooled.
    covers = np.asarray((live[:, None] <= live).all(axis=2))
    best = (covers.sum(axis=1) * live.sum(axis=1)).argmax()
    lines, live = covers[best], live[best]
    slices = (values[:, lines] for values in recording.slices())
    weights = recording.calibration.weights[lines] * live
    moments = moments_of(slices, weights, recording.usable.count)
    # A reference that was switched alike has the same false phases, and so takes them away.
    may_be_switched = not isinstance(recording.spec.calibration, Reference)
    return find_in_snapshots(moments, recorded.scene, live, sources, may_be_switched)


def pooled_measurement(finding: Finding) -> Measured:
    """Columns that have the covariance which the finding rests on."""
    assert finding.pooled is not None
    matrix, scene = finding.pooled.covariance, finding.scene
    columns = Covariance(matrix, len(matrix)).columns
    x, scene = read_measurements(
        columns, "snapshots", scene.array, sector=scene.sector, elevations=scene.elevations
    )
    return Measured(x[None], None, scene, "")


def _with_methods(answer: Answer, data: Measured | Recorded, names: list[str], cut: str) -> Answer:
    """Each method gets sliding windows if it takes them, and otherwise the pooled snapshots."""
    finding = answer.basis
    assert isinstance(finding, Finding)
    if isinstance(data, Measured):
        return replace(answer, angles=_by_method(data, names, answer))
    if finding.pooled is None:
        return answer
    windows = data.spread() if data.has_windows else None
    sliding = [name for name in names if windows and not built_in(name).objection(windows.scene)]
    others = _by_method(pooled_measurement(finding), [n for n in names if n not in sliding], answer)
    if windows is None:
        return replace(answer, angles=others)
    if cut == "recorded" and are_incoherent(windows.values, windows.mask):
        _warn(f"the methods' windows do not fit a plane wave. Probably {INCOHERENT}")
    how = "cut"
    if cut != "pooled":
        answer = replace(answer, angles=_by_method(windows, sliding, answer))
    # The covariance's top eigenvector is all snapshots as one. Windows are cut from it too where
    # the median over single snapshots fails, as it does for a weak or brief source.
    if cut == "pooled" or (cut == "snapshot" and answer.differing(margin_deg=0)):
        snapshot, element = np.zeros(len(finding.live), complex), windows.scene.schedule.element
        snapshot[finding.live] = np.linalg.eigh(finding.pooled.covariance)[1][:, -1]
        windows = replace(windows, values=snapshot[None, element], mask=finding.live[None, element])
        answer, how = replace(answer, angles=_by_method(windows, sliding, answer)), "pooled and cut"
    rows, columns = windows.scene.schedule.shape
    return replace(
        answer,
        description=f"{answer.description}, {how} into {rows} RF chains x {columns} windows",
        angles=answer.angles | others,
        measurements=len(windows.values),
    )


def _by_method(measured: Measured, names: list[str], answer: Answer) -> dict[str, Reals]:
    """A method seeks one source in sliding windows, and otherwise as many as were found.

    Of several, the one nearest the answer's strongest is kept; on a circle, on its side.
    """
    scene, angles, found = measured.scene, {}, answer.found.angle_deg
    mask = None if measured.mask is None or measured.mask.all() else measured.mask
    if scene.schedule.kind != "sliding":
        scene = scene.with_sources(max(1, len(found)))
    strongest = found[0] if len(found) else 0.0
    for name in names:
        check_suits(name, scene)
        kept = mask if built_in(name).takes_mask else None
        each = built_in(name).locate(measured.values, scene, kept, {}, assess=False)
        if (offsets := each.angle_deg[~each.failed] - strongest).size:
            offsets = turn(offsets) if scene.full_circle else offsets
            nearest = np.take_along_axis(offsets, abs(offsets).argmin(axis=1)[:, None], axis=1)
            angles[name] = strongest + nearest[:, 0]
    if unmasked := [name for name in names if mask is not None and not built_in(name).takes_mask]:
        _warn(f"entries left out count as zero for {', '.join(unmasked)}")
    if failed := [name for name in names if name not in angles]:
        _warn(f"too few sources were found by {', '.join(failed)}")
    return angles


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)
