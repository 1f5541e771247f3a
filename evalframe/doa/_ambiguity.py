"""Directions that an array cannot tell apart."""

from dataclasses import replace

from evalframe.doa._measurements import Mask
from evalframe.doa._scene import Scene


def ambiguity(scene: Scene, mask: Mask | None) -> str | None:
    """A warning, if two directions in the scene's field give the same measurements."""
    return scene.line.alias_message if scene.line and scene.line.has_aliases else None


def without_aliases(scene: Scene) -> Scene:
    """On a line, the part of the sector that holds the aliases nearest broadside."""
    if scene.line is None or not scene.line.has_aliases:
        return scene
    high, low = scene.line.angle_deg(scene.line.phase_interval)
    return replace(scene, sector=(float(low), float(high)))
