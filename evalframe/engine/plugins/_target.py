"""A ``_target_`` with its parameters and a digest of its code."""

import inspect
import json
import pickle
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

from evalframe.doa import check_parameters
from evalframe.engine.plugins._shipping import Shipment, import_lock, importable

Loaded = tuple[Callable[..., Any], Mapping[str, Any]]
_loaded: dict[str, tuple[Shipment, Loaded]] = {}


@dataclass(frozen=True)
class Target:
    """Plain data, so that it travels to workers; a user's own modules travel inside it."""

    path: str
    parameters: Mapping[str, Any]
    code: str | None
    shipped: Shipment = field(default_factory=Shipment, repr=False)
    files: Mapping[str, str] = field(default_factory=dict)  # digests of its data files

    @property
    def built_in(self) -> bool:
        return self.path.startswith("evalframe.")

    def identity(self) -> dict[str, Any]:
        return {"_target_": self.path, **self.parameters, **self.files, "(code)": self.code}

    @contextmanager
    def loaded(self) -> Iterator[Loaded]:
        """The callable and the parameters to call it with; a class takes them when it is made."""
        key = json.dumps(self.identity(), sort_keys=True)
        # Another thread may be loading another user's module of the same name.
        with import_lock, importable(self.shipped):
            if key not in _loaded or _loaded[key][0] != self.shipped:
                _loaded[key] = self.shipped, self._load()
            loaded = _loaded[key][1]
        with importable(self.shipped):
            yield loaded

    def _load(self) -> Loaded:
        found = self._find()
        is_class = inspect.isclass(found)
        return (found(**self.parameters), {}) if is_class else (found, self.parameters)

    def _find(self) -> Any:
        pickled = self.shipped.pickled
        return resolve_name(self.path) if pickled is None else pickle.loads(pickled)

    def imported(self, owner: str) -> Callable[..., Any]:
        """The function or class, or a message that says why there is none."""
        try:
            with importable(self.shipped):
                found: Callable[..., Any] = self._find()
        except (Exception, SystemExit) as error:
            raise ValueError(f"{owner}: cannot import {self.path}: {describe(error)}") from error
        if not callable(found):
            raise ValueError(f"{owner}: {self.path} is not a function or a class")
        return found

    def check(self, owner: str, positional: int, supplied: Collection[str] = ()) -> None:
        """Import the target, and see that it can be called with its parameters."""
        if inspect.isclass(found := self.imported(owner)):
            positional, supplied = 0, ()
        check_parameters(found, self.parameters, owner, positional, supplied)
        try:
            with self.loaded():
                pass
        except Exception as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            raise ValueError(f"{owner}: {reason}") from error


@dataclass(frozen=True)
class UserModel:
    """Stands in for a user's noise model or impairment, which loads wherever it is first used."""

    target: Target

    @property
    def __name__(self) -> str:
        return self.target.path.rpartition(".")[2]

    @property
    def keywords(self) -> Mapping[str, Any]:
        return self.target.parameters

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        with self.target.loaded() as (function, parameters):
            try:
                return function(*arguments, **named, **parameters)
            except Exception as error:
                raise ValueError(f"{self.target.path} failed: {describe(error)}") from error

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "target":  # pickle asks before the field is set
            raise AttributeError(name)
        with self.target.loaded() as (function, _):
            return getattr(function, name)


def describe(error: BaseException) -> str:
    """One line: the error, and the last place in a user's code that it passed through."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    library = (
        "site-packages",
        "dist-packages",
        "<frozen",
        sys.base_prefix,
        *sys.modules["evalframe"].__path__,
    )
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(part in frame.filename for part in library):
            return f"{text} ({frame.filename}, line {frame.lineno})"
    return text
