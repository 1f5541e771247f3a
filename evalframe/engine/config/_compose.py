"""Where Hydra looks for configs, and the config that it composes from one job's overrides."""

import codecs
import copy
import io
import sys
import uuid
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import dropwhile
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.config_repository import (
    CachingConfigRepository,
    ConfigRepository,
    IConfigRepository,
)
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from evalframe._base import bundled_folder, unknown_name
from evalframe.engine.config._arguments import Invocation
from evalframe.engine.config._keys import bundled_file, default_choices, default_values
from evalframe.engine.config._overrides import MOST_LEVELS, key_of, parse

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
Overrides = tuple[str, ...]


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


@dataclass(frozen=True)
class Base:
    """What the files give for one choice from each group, before any value is overridden."""

    task: DictConfig
    hydra: Mapping[str, Any]  # unresolved
    bundled: bool  # no file of a user's has a part in it


_bundled_bases: dict[Overrides, Base] = {}


class Composer:
    """The bundled configs and a user's folders, without Hydra's global state."""

    def __init__(self, invocation: Invocation) -> None:
        if type(version.getbase()) is object:  # unset: we are not inside a user's Hydra app
            version.setbase("1.3")
        setup_globals()
        self.config_name = (invocation.config_name or "config").removesuffix(".yaml")
        self.command_id = uuid.uuid4().hex
        self.loader = Loader(search_path(invocation))
        self.loader.repository = Repository(self.loader.get_search_path())
        self._bundled_primary = invocation.config_path is None and self.config_name == "config"
        self.repository = self._repository(invocation)
        if not self.repository.config_exists(self.config_name):
            raise ValueError(
                f"there is no config {self.config_name}.yaml; name its folder with --config-path"
            )
        self.module_folders = (*map(str, own_folders(self.repository)), str(Path.cwd()))
        self._clock = OmegaConf.create()  # holds ${now:...}, which is the same in all jobs
        self.options = cache(self.repository.get_group_options)
        self.hydra_config = lru_cache(maxsize=4)(self._hydra_config)
        self._base = cache(self._composed_base)

    def base(self, overrides: Overrides) -> Base:
        """Composing takes a tenth of a second, so jobs that differ in values only share it."""
        return self._base(tuple(item for item in overrides if not self._sets_a_value(item)))

    def values(self, overrides: Overrides, number: int = 0, resolve: bool = True) -> dict[str, Any]:
        """A job's config without the ``hydra`` node. ``number`` is its place in a sweep."""
        config = copy.deepcopy(self.base(overrides).task)
        changes = self.for_hydra([i for i in self.composable(overrides) if self._sets_a_value(i)])
        with short_errors():
            ConfigLoaderImpl._apply_overrides_to_config(list(map(parse, changes)), config)
            raw = plain(config, resolve=False)
            if not resolve or not ("${" in repr(raw) or "???" in repr(raw)):
                return raw
            if "runtime.output_dir}" in repr(raw):
                raise ValueError(
                    "${hydra:runtime.output_dir} is not known yet, as the folder may be named for "
                    "the config; use ${output} or ${hydra:run.dir}"
                )
            if "${hydra" in repr(raw):
                config = self.hydra_config(overrides, number)
            return {key: self.resolved(config, key) for key in raw}

    def resolved(self, config: DictConfig, key: str) -> Any:
        """One value, as a Hydra job would see it."""
        holder = HydraConfig.instance()
        before = holder.cfg
        OmegaConf.copy_cache(self._clock, config)
        try:
            if "hydra" in config:
                holder.set_config(config)
            with short_errors():
                value = OmegaConf.select(config, key, throw_on_missing=True)
                if OmegaConf.is_config(value):
                    return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
                return value
        finally:
            holder.cfg = before
            OmegaConf.copy_cache(config, self._clock)

    def composable(self, overrides: Overrides) -> list[str]:
        """Without ``~key`` where the key is null, which Hydra refuses as if it were not there."""
        select = partial(OmegaConf.select, default=..., throw_on_resolution_failure=False)
        task = self.base(overrides).task
        return [i for i in overrides if i[0] != "~" or select(task, key_of(i)) is not None]

    def for_hydra(self, overrides: Sequence[str]) -> list[str]:
        """Every key is let through, as ``++key``: later checks can say more than Hydra's."""
        return [self._accepted(item) for each in overrides for item in _with_array_file(each)]

    def _accepted(self, item: str) -> str:
        key, value = key_of(item), item.partition("=")[2]
        if item.startswith("~"):
            return item
        if key in ("estimator", "impairment") and not value.startswith("{"):
            fix = f"`estimators=[{value}]`" if key == "estimator" else "impairments.NAME.KEY=VALUE"
            raise ValueError(f"{item} is not a setting; write {fix}")
        if self._sets_a_value(item) or key.startswith(("hydra.callbacks.", "hydra.job.env_set.")):
            return f"++{key}={value}"
        if key.startswith("hydra."):
            return item
        group, chosen = key.partition("@")[0], parse(item).value()
        if not isinstance(chosen, list) and chosen not in (options := self.options(group)):
            extra = ' (submitit needs the "slurm" extra)' if group == "hydra/launcher" else ""
            raise ValueError(unknown_name(group, chosen, options) + extra)
        if key not in default_choices():
            return item
        return f"{key}={value}" if self._is_listed(key) else f"+{key}={value}"

    def _sets_a_value(self, item: str) -> bool:
        """False for a choice from a group, and for Hydra's own settings."""
        key = key_of(item)
        if key.startswith(("hydra.", "hydra/")) or "@" in key:
            return False
        if item.partition("=")[2].startswith("{"):
            return True
        is_key = key in default_values() and key not in default_choices()
        return is_key or "." in key or not self.options(key)

    def _is_listed(self, group: str) -> bool:
        return self._bundled_primary or group in self._base(()).hydra["runtime"]["choices"]

    def _repository(self, invocation: Invocation) -> CachingConfigRepository:
        """With ``hydra.searchpath``, which configs that are loaded on their own need as well."""
        typed = [item for item in invocation.overrides if key_of(item) == "hydra.searchpath"]
        if self._bundled_primary and not typed:
            return CachingConfigRepository(self.loader.repository)
        with short_errors():
            _, repository = self.loader._parse_overrides_and_create_caching_repo(
                self.config_name, [parse(item).input_line or item for item in typed[-1:]]
            )
        self.loader.repository = repository.delegate  # type: ignore[assignment]
        return repository

    def _composed_base(self, overrides: Overrides) -> Base:
        bundled = (
            self._bundled_primary
            and all(key_of(item) in default_choices() for item in overrides)
            and all(bundled_file(item.replace("=", "/")) for item in overrides)
            and not namesakes(self.repository)
            and not any(Path(folder, "hydra").is_dir() for folder in self.module_folders[:-1])
        )
        known = _bundled_bases if bundled else {}
        if overrides not in known:
            config = self._load(overrides)
            hydra = plain(config.hydra, resolve=False)
            with open_dict(config):
                del config["hydra"]
            known[overrides] = Base(config, hydra, bundled)
        return known[overrides]

    def _hydra_config(self, overrides: Overrides, number: int = 0) -> DictConfig:
        """A job's whole config, for Hydra's callbacks, launchers and ``${hydra:...}``."""
        config = self._load(self.composable(overrides))
        job = config.hydra.job
        job.num, job.id = number, str(number)
        job.name = job.name.replace("UNKNOWN_NAME", "evalframe")
        # Made again, of the overrides as they were typed.
        typed = [parse(i) for i in overrides if not key_of(i).startswith(("hydra", "output"))]
        job.override_dirname = get_overrides_dirname(typed, **job.config.override_dirname)
        OmegaConf.copy_cache(self._clock, config)
        return config

    def _load(self, overrides: Sequence[str]) -> DictConfig:
        accepted = self.for_hydra(overrides)
        try:
            with short_errors():
                return self.loader.load_configuration(self.config_name, accepted, RunMode.RUN)
        except KeyError as error:
            raise ValueError(f"hydra.job.env_copy names {error}, which is not set") from error


def _with_array_file(item: str) -> list[str]:
    """``array=FILE`` is short for ``array=positions array.positions=FILE``."""
    value = item.partition("=")[2]
    if key_of(item) == "array" and not value.startswith("{") and "." in value:
        return ["array=positions", f"array.positions={value}"]
    return [item]


def plain(node: Any, resolve: bool = True) -> dict[str, Any]:
    values = OmegaConf.to_container(node, resolve=resolve, throw_on_missing=resolve)
    if not isinstance(values, dict):
        raise ValueError(f"expected lines of `key: value`, got {values!r}")
    return {str(key): value for key, value in values.items()}


@contextmanager
def short_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise ValueError(f"{prefix}the configs nest or include one another too deeply") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        text = str(error).partition("\nConfig search path")[0].partition("\n    full_key")[0]
        if error.__cause__ is not None:
            text += f": {str(error.__cause__).splitlines()[0]}"
        raise ValueError(prefix + text.strip()) from error
