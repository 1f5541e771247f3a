"""Where Hydra looks for configs: the bundled folder, and a user's own."""

import codecs
import io
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import dropwhile
from pathlib import Path

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import (
    CachingConfigRepository,
    ConfigRepository,
    IConfigRepository,
)
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from evalframe._base import bundled_folder
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._hydra._overrides import MOST_LEVELS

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
# Beyond these, Hydra would recurse or expand for minutes.
MOST_INCLUSIONS, MOST_ALIASED_VALUES = 20, 10_000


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
        if Path(self.path) != bundled_folder("conf"):
            _check_nesting(stream)
            stream.seek(0)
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


class Loader(ConfigLoaderImpl):
    """Hydra's loader, which refuses a config that includes itself."""

    def _parse_overrides_and_create_caching_repo(
        self, config_name: str | None, overrides: list[str]
    ) -> tuple[list[Override], CachingConfigRepository]:
        parsed = OverridesParser.create().parse_overrides(overrides)
        repository = _CountingRepository(self.repository)
        self._process_config_searchpath(config_name, parsed, repository)
        return parsed, repository


class _CountingRepository(CachingConfigRepository):
    def __init__(self, delegate: IConfigRepository) -> None:
        super().__init__(delegate)
        self._loads: Counter[str] = Counter()

    def load_config(self, config_path: str) -> ConfigResult | None:
        found = super().load_config(config_path)
        if found is not None and found.defaults_list:
            self._loads[config_path] += 1
            if self._loads[config_path] > MOST_INCLUSIONS:
                raise ValueError(
                    f"{config_path}.yaml includes itself, or is included over {MOST_INCLUSIONS} "
                    "times; look at its `defaults`, and at those of the files that they name"
                )
        return found


def _check_nesting(stream: io.StringIO) -> None:
    """Reads YAML's events, which takes no recursion and expands no alias."""
    anchors: dict[str | None, int] = {}  # the number of values that each stands for
    opened: list[tuple[str | None, int]] = []  # each list or mapping, with the values before it
    values = aliased = 0
    for event in yaml.parse(stream, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
        values += 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            anchors[event.anchor] = MOST_ALIASED_VALUES + 1  # until it ends, an alias is a cycle
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchors[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            values += anchors.get(event.anchor, 0)
            aliased += anchors.get(event.anchor, 0)
        if len(opened) > MOST_LEVELS:
            raise ValueError(f"{stream.name} nests more than {MOST_LEVELS} levels deep")
        if aliased > MOST_ALIASED_VALUES:
            raise ValueError(
                f"{stream.name} has an alias that contains itself, or aliases that repeat over "
                f"{MOST_ALIASED_VALUES:,} values"
            )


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
