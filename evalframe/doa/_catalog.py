"""The built-in estimators by name, and by what their traits say."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from importlib import import_module
from typing import Any, TypeVar

from evalframe._base import unknown_name
from evalframe.doa._estimator import FAMILIES, Estimator, Traits
from evalframe.doa._estimators import estimator_names
from evalframe.model import Scene

_NAMES = estimator_names()
_T = TypeVar("_T", bool, int)


def built_in(name: str) -> Estimator:
    if name not in _NAMES:
        raise ValueError(unknown_name("method", name, _NAMES))
    found: Estimator = getattr(import_module(f"evalframe.doa._estimators.{name}"), name)
    return found


def traits_of(target: str) -> Traits | None:
    """The traits behind a name, or a stored target like ``evalframe.doa.ml``; None for a user's."""
    name = target.removeprefix("evalframe.doa.")
    return built_in(name).traits if name in _NAMES else None


def suitable(scene: Scene, masked: bool = False) -> list[str]:
    return [name for name in _NAMES if built_in(name).objection(scene, masked) is None]


def paper_methods() -> list[str]:
    return [name for name, traits in _by_family().items() if traits.in_paper]


def standard_methods(scenes: Sequence[Scene]) -> list[str]:
    """The usual comparison for these scenes, all of which each method suits."""
    return [
        name
        for name, traits in _by_family().items()
        if any(_in_scene(traits.standard, scene) for scene in scenes)
        and not any(map(built_in(name).objection, scenes))
    ]


@lru_cache(maxsize=16)
def default_method(scene: Scene) -> str:
    """The best general choice. If none suits, it is ``ml``, whose refusal says what is lacking."""
    if not scene.sources_known:  # a method for one source would never find a second
        return default_method(scene.with_sources(2))
    preference = {name: _in_scene(each.preference, scene) for name, each in _by_family().items()}
    for name in sorted(preference, key=preference.__getitem__, reverse=True):
        if preference[name] > 0 and not built_in(name).objection(scene):
            return name
    return "ml"


def refusal(name: str, objection: str, scene: Scene, masked: bool = False) -> ValueError:
    """Says why an estimator does not suit a scene, and names those that do."""
    others = suitable(scene, masked)
    advice = f"these suit it: {', '.join(others)}" if others else "no built-in method suits it"
    return ValueError(f"{name} {objection}; {advice}")


def check_suits(name: str, scene: Scene, masked: bool = False, counter: Any = None) -> None:
    if objection := built_in(name).objection(scene, masked, counter):
        raise refusal(name, objection, scene, masked)


@cache
def _by_family() -> dict[str, Traits]:
    traits = {name: built_in(name).traits for name in _NAMES}
    return dict(sorted(traits.items(), key=lambda item: FAMILIES.index(item[1].family)))


def _in_scene(trait: _T | Callable[[Scene], _T], scene: Scene) -> _T:
    return trait(scene) if callable(trait) else trait
