"""What the bounds of each trial cost, beside the fit that they are compared with."""

from collections.abc import Iterator

import evalframe as ef
from benchmarks.timing import Row, best_seconds
from evalframe.model._families import ArrayFamily
from evalframe.simulation._simulation import Simulation
from evalframe.simulation._sources import Sources

TWO = {"emitters": Sources(2)}
SCENES = {
    "two sources, sliding, M = 32": (32, TWO),
    "two sources, 16 x 100 snapshots": (16, {**TWO, "snapshots": (100,)}),
    "two sources with elevation, 8 x 8 array, 50 snapshots": (
        64,
        {**TWO, "snapshots": (50,), "array": ArrayFamily("rectangular"), "elevations": (-40, 40)},
    ),
    "four sources, nested line of 8, 100 snapshots": (
        8,
        {"emitters": Sources(4), "snapshots": (100,), "array": ArrayFamily("nested")},
    ),
    "a Bluetooth packet, M = 8": (8, {"schedule": "bluetooth", "signal": "tone"}),
}


def scene_row(name: str, elements: int, settings: dict) -> Row:
    simulation = Simulation((elements,), (10,), **settings)
    cell = simulation.cell(elements, 10, *settings.get("snapshots", ()))
    scene, x = cell.scene, cell.page(0, slice(None)).matrices[:, 0]
    known = {"signal": scene.signal, "elevations": scene.elevations, "method": "ml"}
    # A page is always drawn whole, but only the part that is asked for gets its bounds.
    drawing = best_seconds(lambda: cell.page(0, slice(1)))
    bounds = best_seconds(lambda: cell.page(0, slice(None))) - drawing
    fit = best_seconds(
        lambda: ef.estimate_directions(x, scene.sources, scene.array, scene.schedule, **known), 2
    )
    each = [f"{1e6 * seconds / len(x):.0f}" for seconds in (bounds, drawing, fit)]
    detail = "microseconds a trial: bounds {}, drawing {}, ml {}".format(*each)
    return Row(f"Time of the bounds over that of ml: {name}", bounds / fit, detail)


def measure() -> Iterator[Row]:
    return (scene_row(name, *scene) for name, scene in SCENES.items())
