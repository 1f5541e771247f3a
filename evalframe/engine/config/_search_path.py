"""Where Hydra looks for configs: the bundled folder, and a user's own."""

from collections.abc import Iterator
from pathlib import Path

from hydra._internal.config_repository import IConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery

from evalframe._base._bundled import bundled_folder
from evalframe.engine.config._arguments import Invocation


def search_path(invocation: Invocation) -> ConfigSearchPath:
    """``--config-path`` comes before the bundled folder, and each ``--config-dir`` after it."""
    path = create_config_search_path(str(bundled_folder("conf")))
    places = [("main", invocation.config_path), *(("schema", d) for d in invocation.config_dirs)]
    for before, given in places:
        if given is not None:
            if not (folder := given.expanduser().resolve()).is_dir():
                raise ValueError(f"the config folder {given} does not exist")
            path.prepend("command-line", f"file://{folder}", SearchPathQuery(before))
    return path


def own_folders(repository: IConfigRepository) -> Iterator[Path]:
    """Refuses files in them that Hydra would pass over in silence."""
    bundled = bundled_folder("conf")
    hidden = False  # by the bundled folder, which Hydra searches first
    for source in repository.get_sources():
        folder = Path(source.path).resolve()
        if source.scheme() == "file" and folder != bundled:
            _check_names(folder, bundled, hidden)
            yield folder
        hidden |= folder == bundled


def _check_names(folder: Path, bundled: Path, hidden: bool) -> None:
    for file in bundled.glob("*/*.yaml") if hidden else ():
        if (twin := folder / file.relative_to(bundled)).exists():
            raise ValueError(
                f"{twin} has the name of a bundled config, which Hydra would use in its place; "
                "rename it"
            )
    for stray in folder.glob("*/*.yml"):
        if (bundled / stray.parent.name).is_dir():
            raise ValueError(f"Hydra only reads .yaml files; rename {stray}")
