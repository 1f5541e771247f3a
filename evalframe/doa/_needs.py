"""What an estimator needs of a scene.

A need returns None if the scene meets it. Otherwise it returns the rest of a sentence that begins
with the estimator's name.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from evalframe.model import Scene

Need: TypeAlias = Callable[[Scene], str | None]

_SCHEDULES = {
    "sliding": "sliding windows",
    "snapshots": "snapshots",
    "switched": "a switched one",
    "wideband": "wideband frames",
}
_NOT_IDEAL = "relies on the structure of an ideal line, and this array has a response of its own"


def schedule(*kinds: str) -> Need:
    def lack(scene: Scene) -> str | None:
        if scene.schedule.kind in kinds:
            return None
        wanted = " or ".join(_SCHEDULES[kind] for kind in kinds)
        return f"needs {wanted} as its schedule, not {_SCHEDULES[scene.schedule.kind]}"

    return lack


def signal(*signals: str) -> Need:
    wanted = " or ".join(map(repr, signals))
    return lambda scene: (
        None if scene.signal in signals else f"needs the signal {wanted}, not {scene.signal!r}"
    )


def uniform_line(scene: Scene) -> str | None:
    if scene.is_uniform_line:
        return None
    if not scene.array.is_ideal:
        return _NOT_IDEAL
    if scene.line and scene.lattice and (np.diff(scene.lattice.index) == -1).all():
        return "needs a uniform line that counts towards -x; reverse the positions and the data"
    return "needs a uniform line, as Array.line(M) makes it, and a sector within -90 to 90 degrees"


def sources_at_most(most: Callable[[Scene], int]) -> Need:
    def lack(scene: Scene) -> str | None:
        limit = max(0, most(scene))
        if scene.sources <= limit:
            return None
        return (
            f"finds at most {limit} source{'s' * (limit != 1)} in measurements of shape "
            f"{scene.schedule.shape}, not {scene.sources}"
        )

    return lack


def one_source(scene: Scene) -> str | None:
    return None if scene.sources == 1 else f"finds one source, not {scene.sources}"


def line_on_lattice(scene: Scene) -> str | None:
    if scene.line is not None:
        return None
    if not scene.array.is_ideal:
        return _NOT_IDEAL
    return "needs a line, as Array.line makes it, and a sector within -90 to 90 degrees"


# A covariance of the columns needs a noise subspace, and no fewer columns than sources.
COLUMN_SUBSPACE = sources_at_most(
    lambda scene: min(scene.schedule.shape[0] - 1, scene.schedule.shape[-1])
)
ROW_SUBSPACE = sources_at_most(
    lambda scene: min(scene.schedule.shape[0], scene.schedule.shape[1] - 1)
)
FEWER_THAN_ELEMENTS = sources_at_most(lambda scene: len(scene.array) - 1)
COHERENT_WINDOWS = (schedule("sliding"), signal("constant"))
WIDEBAND = schedule("wideband")
PAPER_SCENE = (*COHERENT_WINDOWS, uniform_line, one_source)
