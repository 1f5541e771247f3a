"""The method of ``evalframe estimate``, for experiments to judge. It is not from the paper."""

import numpy as np

from evalframe._base import Complexes
from evalframe.doa._estimator import estimator
from evalframe.doa._needs import FEWER_THAN_ELEMENTS, schedule, signal
from evalframe.model import Directions, Scene


@estimator(
    revision=1,
    family="covariance_fit",
    needs=(schedule("snapshots"), signal("free"), FEWER_THAN_ELEMENTS),
    counts=True,
    takes_covariance=True,
)
def find_sources(x: Complexes, scene: Scene) -> Directions:
    """`evalframe.find_sources` of each measurement, taken as a recording of its own.

    It counts the sources by the covariance's rank and by tests that allow for errors of
    calibration, and then fits plane waves to the signal subspace. It takes one measurement at a
    time, and so is far slower than ``ml``. Its ``stderr_deg`` includes those errors.
    """
    from evalframe.doa._finding._find import find_in  # late, as every command lists estimators

    parts = []
    for values in x:
        finding = find_in(values, None, scene)
        found = np.reshape(finding.sources, (1, -1, 6)).transpose(2, 0, 1)
        more = {"stderr_deg": found[2], "power_db": found[4], "frequency": found[5]}
        lacks = scene.sources_known and len(finding.sources) < scene.sources
        parts.append(
            Directions.padded(*found[:2], failed=lacks, explained=finding.explained, **more)
        )
    return Directions.joined(parts).widened(scene.sources)
