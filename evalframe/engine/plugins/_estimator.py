"""One entry of ``estimators``, as it travels to workers."""

from dataclasses import dataclass
from typing import Any

from evalframe.engine.plugins._target import Target


@dataclass(frozen=True)
class Estimator:
    name: str
    target: Target
    batched: bool  # it takes many measurements in one call
    label: str | None = None  # for figures; no part of its identity
    told: tuple[str, ...] = ()  # what it asks to know of the noise
    overridden: tuple[
        str, ...
    ] = ()  # arguments with the default None, for which the run gives a value

    def identity(self) -> dict[str, Any]:
        given = {"(given)": list(self.overridden)} if self.overridden else {}
        return self.target.identity() | given
