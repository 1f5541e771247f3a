"""The noise models and impairments, under the names that configs and stores hold."""

from evalframe._base import lazy_attributes as _lazy_attributes
from evalframe.simulation import MODELS as _MODELS

__all__ = sorted(_MODELS)
__getattr__ = _lazy_attributes(__name__, dict.fromkeys(_MODELS, "evalframe.simulation"))


def __dir__() -> list[str]:
    return __all__
