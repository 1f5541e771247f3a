"""The noise models and impairments, under the names that configs and stores hold."""

from typing import Any as _Any

from evalframe.simulation import built_in_models as _built_in_models

__all__ = sorted(_built_in_models())


def __getattr__(name: str) -> _Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _built_in_models()[name]


def __dir__() -> list[str]:
    return __all__
