"""The built-in estimators by name, and which of them suit a scene."""

from importlib import import_module

from evalframe._base import unknown_name
from evalframe.doa._contract._estimator import Estimator
from evalframe.doa._estimators import estimator_names
from evalframe.model import Scene

_NAMES = estimator_names()


def built_in(name: str) -> Estimator:
    if name not in _NAMES:
        raise ValueError(unknown_name("method", name, _NAMES))
    found: Estimator = getattr(import_module(f"evalframe.doa._estimators.{name}"), name)
    return found


def suitable(scene: Scene, masked: bool = False) -> list[str]:
    return [name for name in _NAMES if built_in(name).objection(scene, masked) is None]


def default_method(scene: Scene) -> str:
    """The best general choice."""
    preferred = ("hankel_mixed", "hankel_adaptive", "ml", "coarray_music")
    return next((name for name in preferred if not built_in(name).objection(scene)), "ml")


def refusal(name: str, objection: str, scene: Scene, masked: bool = False) -> ValueError:
    """Says why an estimator does not suit a scene, and names those that do."""
    others = suitable(scene, masked)
    advice = f"these suit it: {', '.join(others)}" if others else "no built-in method suits it"
    return ValueError(f"{name} {objection}; {advice}")


def check_suits(name: str, scene: Scene, masked: bool = False) -> None:
    if objection := built_in(name).objection(scene, masked):
        raise refusal(name, objection, scene, masked)
