"""Where Hydra looks for configs: the bundled folder, and a user's own."""

import codecs
import io
from collections.abc import Iterator
from pathlib import Path

from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from evalframe._base._bundled import bundled_folder
from evalframe.engine.config._arguments import Invocation


class _Folder(FileConfigSource):
    """Hydra misses a ``# @package`` line behind a byte-order mark, as Windows writes one."""

    def load_config(self, config_path: str) -> ConfigResult:
        file = Path(self.path, self._normalize_file_name(config_path))
        text = config_text(file)
        stream = io.StringIO(text)
        stream.name = str(file)  # for YAML's errors
        header = self._get_header_dict(text)
        return ConfigResult(self.provider, f"file://{self.path}", OmegaConf.load(stream), header)


class Repository(ConfigRepository):
    def initialize_sources(self, config_search_path: ConfigSearchPath) -> None:
        super().initialize_sources(config_search_path)
        self.sources = [
            _Folder(each.provider, each.path) if each.scheme() == "file" else each
            for each in self.sources
        ]


def config_text(file: Path) -> str:
    raw = file.read_bytes()
    is_wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeError as error:
        raise ValueError(f"{file} is not UTF-8 text; save it as UTF-8 ({error})") from None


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
