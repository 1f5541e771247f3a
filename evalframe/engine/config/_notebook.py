"""What ``evalframe.run`` is given, as a command line: a string, a list, or a mapping."""

import os
import re
import shlex
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from evalframe._base import flatten
from evalframe.doa import Estimator
from evalframe.engine.config._arguments import Invocation, parse_run_arguments
from evalframe.engine.config._keys import default_values
from evalframe.engine.config._overrides import quoted
from evalframe.model import Array, Schedule, array_digest
from evalframe.simulation import built_in_models

Settings: TypeAlias = Mapping[str, Any] | str | Sequence[str | os.PathLike[str]]
_MOST_LISTED = 1000  # numbers of one array in a recorded call; more are a network's weights


def read_invocation(settings: Settings | Invocation) -> Invocation:
    if isinstance(settings, Invocation):
        return settings
    if isinstance(settings, Mapping):
        return _Translation().invocation(settings)
    words = _split(settings) if isinstance(settings, str) else list(settings)
    for word in words:
        if not isinstance(word, str | os.PathLike):
            raise ValueError(
                f"a list holds arguments such as 'trials=100', not {word!r}; "
                "give functions in a mapping, as {'estimators': [my_function]}"
            )
    return Invocation.of(parse_run_arguments([os.fspath(word) for word in words], previews=False))


def _split(line: str) -> list[str]:
    """Split as a shell would, except that the backslashes of a Windows path stay."""
    masked = re.sub(r"\\(?![\s'\"\[\]()$])", "\0", line)
    return [word.replace("\0", "\\") for word in shlex.split(masked)]


class _Translation:
    def __init__(self) -> None:
        self._functions: dict[str, Callable[..., Any]] = {}

    def invocation(self, settings: Mapping[str, Any]) -> Invocation:
        given = dict(settings)
        folders, path, name = (given.pop(f"config_{key}", None) for key in ("dir", "path", "name"))
        swept = flatten(_mapping("sweep", given.pop("sweep", {})))
        given["sweep"] = {key: swept.pop(key) for key in default_values()["sweep"] if key in swept}
        overrides = [item for key, value in given.items() for item in self._overrides(key, value)]
        for key, values in swept.items():
            if not _is_list(values) or not len(values := list(values)):
                raise ValueError(f"sweep: {key} needs a list of values, got {values!r}")
            listed = ",".join(as_typed(key, value) for value in values)
            # Hydra's choice() takes no null, but is the only way to sweep over one value.
            overrides.append(f"{key}={listed}" if len(values) > 1 else f"{key}=choice({listed})")
        return Invocation(
            overrides=tuple(overrides),
            multirun=bool(swept),
            config_dirs=tuple(map(Path, folders if _is_list(folders) else filter(None, [folders]))),
            config_path=path and Path(path),
            config_name=name,
            functions=self._functions,
            call=f"ef.run({_source(settings)})" if self._functions else None,
        )

    def _overrides(self, key: str, value: Any) -> Iterator[str]:
        if key == "estimators":
            yield from self._estimators(value)
        elif isinstance(value, Array):
            positions = value.positions if _is_plain(value) else _saved(value)
            yield from (f"{key}=positions", f"{key}.positions={as_typed(key, positions)}")
        elif isinstance(value, Schedule):
            yield from self._overrides(key, {"element": value.element, "time": value.time})
        elif callable(value):
            yield from self._model(key, value)
        elif isinstance(value, Mapping):
            if key == "array" and "kind" in value:  # as `--cfg job` prints it
                yield f"{key}={as_typed(key, value['kind'])}"
            for inner, item in value.items():
                yield from self._overrides(f"{key}.{inner}", item)
        else:
            yield key if key.startswith("~") else f"{key}={as_typed(key, value)}"

    def _estimators(self, listed: Any) -> Iterator[str]:
        """The overrides for a list of names, functions, and mappings from names to functions."""
        entries = list(listed) if _is_list(listed) else [listed]
        names: list[str] = []
        taken = {entry for entry in entries if isinstance(entry, str)}
        for entry in entries:
            if isinstance(entry, str):
                names.append(entry)
                continue
            for label, function in entry.items() if isinstance(entry, Mapping) else [(None, entry)]:
                if not callable(function):
                    raise ValueError(f"estimators holds names and functions, not {function!r}")
                names.append(name := _unused(_word(label or _name_of(function)), taken))
                yield from self._target(f"estimator.{name}", name, function)
                if label and _word(label) != label:
                    yield f"estimator.{name}.label={as_typed(name, label)}"
        yield f"estimators={as_typed('estimators', names)}"

    def _model(self, key: str, model: Any) -> Iterator[str]:
        """The overrides for a noise model, an impairment or a waveform."""
        if key not in ("noise", "sources.waveform") and not key.startswith("impairments."):
            raise ValueError(
                f"{key} cannot be a function; estimators, noise, impairments and "
                "sources.waveform can"
            )
        if type(model) in built_in_models().values():
            if key == "noise":  # the config of StudentT is student_t
                yield "noise=" + re.sub(r"(?<!^)(?=[A-Z])", "_", type(model).__name__).lower()
            target = f"evalframe.trials.{type(model).__name__}"
            yield from self._overrides(key, {"_target_": target, **asdict(model)})
            return
        if key == "noise":
            yield "noise=gaussian"  # which has no keys of its own to leave behind
        yield from self._target(key, _word(_name_of(model)), model)

    def _target(self, key: str, name: str, function: Callable[..., Any]) -> Iterator[str]:
        inner = function.func if isinstance(function, partial) else function
        if isinstance(inner, Estimator):
            node = {"_target_": f"evalframe.doa.{inner.__name__}"}
            yield from self._overrides(key, node | getattr(function, "keywords", {}))
        else:
            self._functions[path := f"function:{key.removesuffix('.' + name)}.{name}"] = function
            yield f"{key}._target_={path}"


def _is_plain(array: Array) -> bool:
    """Whether its positions say all about it."""
    return array.is_ideal and array.speed is None


def _saved(array: Array) -> Path:
    """A file that holds the array, which a config can name and a later command can find."""
    from evalframe.recordings import cache_folder

    path = cache_folder() / "arrays" / f"{array_digest(array)}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    array.save(written := path.with_suffix(f".{uuid.uuid4().hex}"))
    return written.replace(path)  # another process may be reading it


def _name_of(function: Any) -> str:
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)


def _source(value: Any) -> str:
    """Python for a setting, in which a function stands under its name."""
    if isinstance(value, partial):
        named = [f"{name}={_source(each)}" for name, each in value.keywords.items()]
        return f"functools.partial({', '.join([*map(_source, (value.func, *value.args)), *named])})"
    if type(value) in built_in_models().values():
        return repr(value)
    if callable(value):
        return _name_of(value)
    if isinstance(value, Array):
        if not _is_plain(value):
            return f"ef.Array.load({str(_saved(value))!r})"
        return f"ef.Array({_source(value.positions.tolist())})"
    if isinstance(value, Schedule):
        return _source({"element": value.element.tolist(), "time": value.time.tolist()})
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_source(each)}" for key, each in value.items()) + "}"
    if isinstance(value, np.ndarray | np.generic):
        is_data = value.size > _MOST_LISTED
        return f"<an array of shape {value.shape}>" if is_data else _source(value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, str | os.PathLike):
        return repr(os.fspath(value))
    return (
        repr(value) if isinstance(value, Real | complex | range | None) else f"<{_name_of(value)}>"
    )


def _word(text: str) -> str:
    """A name that can stand in a key."""
    word = re.sub(r"\W+", "_", str(text).strip("<> "), flags=re.ASCII)
    return word if word.isidentifier() else f"_{word}"


def _unused(name: str, taken: set[str]) -> str:
    candidates = (name, *(f"{name}_{copy}" for copy in range(2, len(taken) + 3)))
    taken.add(free := next(each for each in candidates if each not in taken))
    return free


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def _mapping(key: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(
            f"{key} maps keys to lists of values, as {{'seed': [0, 1]}}; got {value!r}"
        )
    return dict(value)


def as_typed(key: str, value: Any) -> str:
    """A value in Hydra's override grammar."""
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, Real):
        return str(value)
    if isinstance(value, complex) and key == "array.response":
        return quoted(str(value).strip("()"))
    if isinstance(value, str | os.PathLike):
        return quoted(os.fspath(value))
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{name}:{as_typed(key, item)}" for name, item in value.items()) + "}"
    if _is_list(value):
        return "[" + ",".join(as_typed(key, item) for item in value) + "]"
    raise ValueError(f"{key} takes real numbers, text and lists of them, not {value!r}")
