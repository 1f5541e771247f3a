"""How many sources a recording holds, where, and how surely."""

import warnings
from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.cli._estimate._input import Recorded, read_input
from evalframe.cli._estimate._methods import (
    CONTRADICTING_DEG,
    ByMethod,
    on_measurements,
    on_snapshots,
)
from evalframe.cli._recording_options import recording_spec
from evalframe.direction_finding import (
    INCOHERENT,
    Covariance,
    Finding,
    Measured,
    Pooled,
    dead_elements,
    dead_remark,
    diagnose_matrices,
    diagnose_share,
    limited,
    moments_of,
    other_poolings,
    plain_moments,
    pooled_sources,
    separate_sources,
)
from evalframe.doa import built_in
from evalframe.model import Scene, Schedule
from evalframe.recordings import RecordingSpec, Reference


@dataclass(frozen=True)
class Answer:
    finding: Finding
    methods: ByMethod
    scene: Scene
    description: str
    fitted: Covariance | Measured  # what the finding rests on
    remarks: list[str]
    skipped: int = 0
    spec: RecordingSpec | None = None


def find_answer(options: Namespace) -> Answer:
    """Whatever would be a warning is among the answer's remarks instead, once."""
    for name in options.method or ():
        built_in(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        spec = recording_spec(options, options.files)
        data = read_input(spec, options)
        if isinstance(data, Measured):
            answer = _from_measurements(data, options)
        elif data.has_packets:
            answer = _from_measurements(data.spread(), options)
        else:
            answer = _from_snapshots(data, options)
    skipped = 0 if isinstance(data, Measured) else data.recording.usable.skipped
    remarks = [str(each.message) for each in caught] + answer.remarks + answer.finding.remarks
    if skipped:
        remarks.append(f"snapshots skipped because they hold NaN or no signal: {skipped:,}")
    remarks += [*answer.methods.remarks, *_doubts(answer)]
    return replace(answer, remarks=list(dict.fromkeys(remarks)), skipped=skipped, spec=spec)


def _from_measurements(measured: Measured, options: Namespace) -> Answer:
    scene = measured.scene
    fitted: Covariance | Measured = measured
    diagnosis = None
    if scene.is_paper:  # an impulse is a rank-1 matrix too, and would pass for incoherence
        diagnosis = diagnose_matrices(limited(measured.values, axis=(1, 2)), measured.mask)
    if diagnosis and diagnosis.cause == INCOHERENT:
        pooled = _columns_as_snapshots(measured, options.sources)
        finding, fitted = pooled.finding, pooled.covariance
        remarks = [
            f"one plane wave in sliding windows explains only {diagnosis.share:.0%} of the energy, "
            f"so the answer is for snapshots of {len(pooled.live)} elements. Probably {INCOHERENT}"
        ]
    else:
        finding = separate_sources(measured, options.sources)
        diagnosis = diagnosis or diagnose_share(float(finding.sources.explained), finding.count)
        several_fit = scene.is_paper and finding.count > 1 and not finding.doubtful
        remarks = [] if several_fit else diagnosis.remarks
    methods = on_measurements(measured, finding, options)
    return Answer(finding, methods, scene, measured.description, fitted, remarks)


def _columns_as_snapshots(measured: Measured, sources: int | None) -> Pooled:
    """Or the rows, if they are the better plane waves: snapshots are stored either way."""

    def pooled(axis: int) -> Pooled:
        values = np.moveaxis(measured.values, axis, -1)
        size = values.shape[-1]
        array = measured.scene.array.subset(slice(size))
        scene = replace(
            measured.scene, array=array, schedule=Schedule.snapshots(size, 1), signal="free"
        )
        moments = plain_moments(values.reshape(-1, 1, size))
        return pooled_sources(
            moments, scene, np.ones(size, np.bool_), sources, may_be_switched=False
        )

    def merit(each: Pooled) -> float:
        return float(each.finding.sources.explained) / max(1, each.finding.count)

    return max(pooled(1), pooled(2), key=merit)


def _from_snapshots(recorded: Recorded, options: Namespace) -> Answer:
    recording, dead = recorded.recording, _dead_in_grid(recorded)
    live = ~(recording.lines.dead | dead)
    weights, count = recording.calibration.weights * live, recording.usable.count
    moments = moments_of(recorded.recording.slices(), weights, live, count)
    # A reference that was switched alike has the same false phases, and so takes them away.
    pooled = pooled_sources(
        moments,
        recorded.scene,
        np.asarray(live.any(axis=0)),
        options.sources,
        may_be_switched=not isinstance(recording.spec.calibration, Reference),
        other_poolings=other_poolings(recorded.recording.slices, weights, live, count),
    )
    windows = recorded.spread() if recorded.has_windows else None
    methods = on_snapshots(pooled, windows, options)
    description = recorded.description
    remarks = [dead_remark(recording.lines.names(dead))] if dead.any() else []
    if windows:
        cut = "pooled and cut" if methods.measurements < len(windows.values) else "cut"
        description += f", {cut} into {recording.shape[0]} RF chains x {recording.shape[1]} windows"
    if windows and options.windows == "recorded":
        remarks += diagnose_matrices(windows.values, windows.mask).remarks
    return Answer(pooled.finding, methods, recorded.scene, description, pooled.covariance, remarks)


def _dead_in_grid(recorded: Recorded) -> NDArray[np.bool_]:
    """Pooling the lines of a grid hides a dead element, so its first slice is checked whole."""
    live = ~recorded.recording.lines.dead
    dead = np.zeros_like(live)
    if len(live) > 1:
        whole = next(recorded.recording.slices())[:, None, live]
        dead[live] = dead_elements(plain_moments(whole))
    return dead


def _doubts(answer: Answer) -> list[str]:
    finding, scene, doubts = answer.finding, answer.scene, []
    if not scene.full_circle and np.isin(finding.sources.angle_deg, scene.sector).any():
        doubts.append(
            "the best fit is at the edge of the sector: the source lies outside it, or the "
            "spacing is larger than given"
        )
    if differing := answer.methods.differing(finding, CONTRADICTING_DEG):
        cause = (
            "each looks for one source among several"
            if finding.count > 1
            else "each is less robust to noise, impulses or the faults above"
        )
        doubts.append(f"disregard {', '.join(differing)}, far from the answer: {cause}")
    return doubts
