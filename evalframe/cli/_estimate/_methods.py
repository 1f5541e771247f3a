"""Each method's own angle, beside the answer."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding import Finding, Measured, Pooled, turn
from evalframe.doa import built_in, check_suits, paper_methods

# A method differs from a source if it is this far off, and by three standard errors.
BIASED_DEG, CONTRADICTING_DEG = 0.5, 3.0


@dataclass(frozen=True)
class ByMethod:
    """For each method, an angle for each measurement."""

    angles: Mapping[str, NDArray[np.float64]]
    measurements: int
    remarks: tuple[str, ...] = ()

    @property
    def medians(self) -> dict[str, float]:
        return {name: float(np.median(each)) for name, each in self.angles.items()}

    @property
    def quartiles(self) -> dict[str, list[float]]:
        return {name: np.percentile(each, [25, 75]).tolist() for name, each in self.angles.items()}

    def differing(self, finding: Finding, least_deg: float) -> list[str]:
        """The methods that are near none of the sources."""
        sources = finding.sources
        allowed = np.fmax(least_deg, 3 * sources.stderr_deg)
        return [
            name
            for name, angle in self.medians.items()
            if finding.count and (np.abs(turn(sources.angle_deg - angle)) > allowed).all()
        ]


def on_measurements(measured: Measured, finding: Finding, options: Namespace) -> ByMethod:
    if options.method or measured.scene.is_paper:
        return _by_method(measured, options.method or paper_methods(), finding)
    return _of_answer(finding, len(measured.values))


def on_snapshots(pooled: Pooled, windows: Measured | None, options: Namespace) -> ByMethod:
    """Each method gets the windows if it takes them, and otherwise the pooled snapshots."""
    finding, names = pooled.finding, options.method or paper_methods()
    if windows is None and not options.method:
        return _of_answer(finding, 1)
    sliding = [name for name in names if windows and not built_in(name).objection(windows.scene)]
    x, scene = pooled.covariance.as_measurement()
    whole = Measured(x[None], np.ones((1, *x.shape), np.bool_), scene, "")
    others = _by_method(whole, [name for name in names if name not in sliding], finding)
    if windows is None:
        return others
    cut = _by_method(windows, sliding, finding)
    # The median over single snapshots fails for a weak or brief source.
    if options.windows in (None, "snapshot") and cut.differing(finding, BIASED_DEG):
        cut = _by_method(_principal_windows(windows, pooled), sliding, finding)
    return ByMethod({**cut.angles, **others.angles}, cut.measurements, cut.remarks + others.remarks)


def _of_answer(finding: Finding, measurements: int) -> ByMethod:
    """Where no other method is asked for, the answer's own gives its strongest source."""
    strongest = finding.sources.angle_deg[finding.strongest_first[:1]]
    return ByMethod({finding.method: strongest} if finding.count else {}, measurements)


def _by_method(measured: Measured, names: Sequence[str], finding: Finding) -> ByMethod:
    """A method seeks one source in sliding windows, and otherwise as many as were found."""
    scene, mask, angles = measured.scene, measured.needed_mask, {}
    if scene.schedule.kind != "sliding":
        scene = replace(scene, sources=max(1, finding.count))
    for name in names:
        check_suits(name, scene)
        method = built_in(name)
        kept = mask if method.takes_mask else None
        found = method.locate(measured.values, scene, kept, {}, assess=False).angle_deg
        if len(found := found[~np.isnan(found[:, 0])]):
            angles[name] = _near_strongest(found, finding, scene.full_circle)
    unmasked = [name for name in names if mask is not None and not built_in(name).takes_mask]
    notes = {
        "entries left out count as zero for {}": unmasked,
        "too few sources were found by {}": [name for name in names if name not in angles],
    }
    remarks = tuple(text.format(", ".join(which)) for text, which in notes.items() if which)
    return ByMethod(angles, len(measured.values), remarks)


def _near_strongest(
    found: NDArray[np.float64], finding: Finding, full_circle: bool
) -> NDArray[np.float64]:
    """Of ``(n, K)`` angles, those nearest the strongest source; on a circle, on its side."""
    if not finding.count:
        return found[:, 0]
    strongest = finding.sources.angle_deg[finding.strongest_first[0]]
    nearest = found[np.arange(len(found)), np.abs(turn(found - strongest)).argmin(axis=1)]
    return np.asarray(strongest + turn(nearest - strongest) if full_circle else nearest)


def _principal_windows(windows: Measured, pooled: Pooled) -> Measured:
    """Windows cut from the covariance's top eigenvector: all snapshots as one."""
    snapshot = np.zeros(len(pooled.live), np.complex128)
    snapshot[pooled.live] = np.linalg.eigh(pooled.covariance.matrix)[1][:, -1]
    element = windows.scene.schedule.element
    return replace(windows, values=snapshot[element][None], mask=pooled.live[element][None])
