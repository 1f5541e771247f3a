"""Where Hydra looks for configs: the bundled folder, and a user's own."""

import codecs
import io
import sys
from collections.abc import Collection, Iterator
from itertools import dropwhile
from pathlib import Path

from hydra._internal.config_repository import ConfigRepository, IConfigRepository
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from evalframe._base import bundled_folder
from evalframe.engine.config._arguments import Invocation

# A user's file may have any bundled name but these, which the first release had. So a new
# bundled config breaks nobody's folder. Never add to this list.
_RESERVED = {
    "cluster": "local remote serial slurm",
    "estimator": "cadzow esprit fbss_music fbss_music_averaged hankel_adaptive hankel_l1 "
    "hankel_l1_grid hankel_l2 hankel_l2_grid hankel_music hankel_music_averaged matrix_pencil "
    "matrix_pencil_averaged max_energy max_energy_median root_music toeplitz_music "
    "unit_modulus_music",
    "experiment": "calibration_errors dead_elements heavy_tails paper_gaussian paper_impulsive_10 "
    "paper_impulsive_20 phase_drift quick rivals second_path uav uav_synthetic window_impulses",
    "impairment": "gain_error phase_drift phase_error second_path",
    "noise": "alpha_stable gaussian impulsive impulsive_windows laplace student_t",
}


class _Folder(FileConfigSource):
    hidden: Collection[str] = ()  # configs that give way to a user's

    def is_config(self, config_path: str) -> bool:
        name = self._normalize_file_name(config_path)
        return name not in self.hidden and super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        """Hydra misses a ``# @package`` line behind a byte-order mark, as Windows writes one."""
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
        for source in self.sources:
            if isinstance(source, _Folder) and Path(source.path) == bundled_folder("conf"):
                source.hidden = namesakes(self)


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


def namesakes(repository: IConfigRepository) -> dict[str, Path]:
    """A user's files by the bundled configs that Hydra would find first."""
    bundled = bundled_folder("conf")
    behind = list(dropwhile(lambda folder: folder != bundled, _folders(repository)))[1:]
    return {
        name: folder / name
        for folder in reversed(behind)
        if folder != bundled
        for name in (file.relative_to(bundled).as_posix() for file in bundled.glob("*/*.yaml"))
        if (folder / name).exists()
    }


def own_folders(repository: IConfigRepository) -> Iterator[Path]:
    """Refuses files in them that Hydra would pass over in silence."""
    bundled = bundled_folder("conf")
    for file in namesakes(repository).values():
        if file.stem in _RESERVED.get(file.parent.name, "").split():
            raise ValueError(
                f"{file} has the name of a bundled config, which Hydra would use in its place; "
                "rename it"
            )
        print(f"Using {file} in place of the bundled {file.stem}.", file=sys.stderr)
    for folder in _folders(repository):
        for stray in folder.glob("*/*.yml"):
            if (bundled / stray.parent.name).is_dir():
                raise ValueError(f"Hydra only reads .yaml files; rename {stray}")
        if folder != bundled:
            yield folder


def _folders(repository: IConfigRepository) -> list[Path]:
    sources = repository.get_sources()
    return [Path(source.path).resolve() for source in sources if source.scheme() == "file"]
