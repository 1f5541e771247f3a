"""Each method's own angle, beside the answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from evalframe.direction_finding._finding import Finding, turn
from evalframe.direction_finding._measurements import Measured
from evalframe.direction_finding._pooled import Pooled
from evalframe.direction_finding._request import Request
from evalframe.doa._catalog import built_in, check_suits

PAPER_METHODS = (
    *("hankel_l2", "hankel_l1", "matrix_pencil", "hankel_music"),
    *("fbss_music", "max_energy", "toeplitz_music"),
)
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


def by_method(measured: Measured, names: list[str], finding: Finding) -> ByMethod:
    """A method seeks one source in sliding windows, and otherwise as many as were found."""
    scene, mask, angles = measured.scene, measured.needed_mask, {}
    if scene.schedule.kind != "sliding":
        scene = replace(scene, sources=max(1, finding.count))
    for name in names:
        check_suits(name, scene)
        method = built_in(name)
        found = method.locate(
            measured.values, scene, mask if method.takes_mask else None, {}, assess=False
        )
        which = finding.strongest_first[0] if scene.sources > 1 else 0
        if (each := found.angle_deg[:, which][~np.isnan(found.angle_deg[:, 0])]).size:
            angles[name] = each
    unmasked = [name for name in names if mask is not None and not built_in(name).takes_mask]
    notes = {
        "entries left out count as zero for {}": unmasked,
        "too few sources were found by {}": [name for name in names if name not in angles],
    }
    remarks = tuple(text.format(", ".join(which)) for text, which in notes.items() if which)
    return ByMethod(angles, len(measured.values), remarks)


def method_names(request: Request, finding: Finding, has_windows: bool) -> list[str]:
    usual = [*PAPER_METHODS] if has_windows else [finding.method] * bool(finding.count)
    return request.methods or usual


def on_snapshots(pooled: Pooled, windows: Measured | None, request: Request) -> ByMethod:
    """Each method gets the windows if it takes them, and otherwise the pooled snapshots."""
    finding = pooled.finding
    names = method_names(request, finding, windows is not None)
    sliding = [name for name in names if windows and not built_in(name).objection(windows.scene)]
    x, scene = pooled.covariance.as_measurement()
    whole = Measured(x[None], np.ones((1, *x.shape), np.bool_), scene, "")
    others = by_method(whole, [name for name in names if name not in sliding], finding)
    if windows is None:
        return others
    cut = by_method(windows, sliding, finding)
    # The median over single snapshots fails for a weak or brief source.
    if request.snapshots.windows in (None, "snapshot") and cut.differing(finding, BIASED_DEG):
        cut = by_method(_principal_windows(windows, pooled), sliding, finding)
    return ByMethod({**cut.angles, **others.angles}, cut.measurements, cut.remarks + others.remarks)


def _principal_windows(windows: Measured, pooled: Pooled) -> Measured:
    """Windows cut from the covariance's top eigenvector: all snapshots as one."""
    snapshot = np.zeros(len(pooled.live), np.complex128)
    snapshot[pooled.live] = np.linalg.eigh(pooled.covariance.matrix)[1][:, -1]
    element = windows.scene.schedule.element
    return replace(windows, values=snapshot[element][None], mask=pooled.live[element][None])
