"""Direction-of-arrival estimators: ``evalframe.doa.<name>(x, spacing=..., sector=...)``."""

from evalframe._base._lazy import lazy_attributes as _lazy_attributes
from evalframe.doa._estimators import estimator_names as _estimator_names

__all__ = _estimator_names()
__getattr__ = _lazy_attributes(__name__, {name: f"._estimators.{name}" for name in __all__})


def __dir__() -> list[str]:
    return __all__
