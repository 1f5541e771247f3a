"""What a fit of plane waves needs of a scene."""

from evalframe.doa._fits.least_squares._model import model_of
from evalframe.doa._needs import sources_at_most
from evalframe.doa._scene import Scene


def most_sources(scene: Scene) -> int:
    """The most waves that have fewer parameters than a measurement has independent numbers."""
    model, sources = model_of(scene), 0
    while model.spare(model.readings, sources + 1) > 0:
        sources += 1
    return sources


def enough_entries(scene: Scene) -> str | None:
    if scene.is_paper or model_of(scene).spare(model_of(scene).readings, scene.sources) > 0:
        return None
    if scene.signal == "free" and model_of(scene).rows == 1:
        return (
            "needs elements that are read at the same time if the signal is 'free'; for one "
            "switched receiver, the signal must be 'tone' or 'constant'"
        )
    return sources_at_most(most_sources)(scene)


IDENTIFIABLE = (enough_entries,)
