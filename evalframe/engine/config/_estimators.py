"""The keys ``estimators`` and ``estimator``, read and held against the scenes of a run."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from inspect import Parameter, signature
from typing import Any

import numpy as np

from evalframe._base import bundled_folder, unknown_name
from evalframe.doa import (
    ALWAYS_GIVEN,
    NOISE_ARGUMENTS,
    SCENE_ARGUMENTS,
    SUPPLIED_BY_CALLER,
    Declaration,
    EstimatorCall,
    built_in,
    check_parameters,
    refusal,
    standard_methods,
)
from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._keys import bundled_file
from evalframe.engine.config._overrides import key_of
from evalframe.engine.plugins._lookup import read_target
from evalframe.engine.plugins._target import ConfiguredEstimator, Target
from evalframe.model import Scene
from evalframe.simulation import Cell, TrialSet

_DESCRIPTIONS = {"label", "takes"}  # keys of an estimator that say what it is


def distinct_cells(trial_set: TrialSet) -> list[Cell]:
    """One cell for each scene, the smallest first."""
    axes = [labels[:1] if name == "snr_db" else labels for name, labels in trial_set.axes.items()]
    cells = (trial_set.cell(*labels) for labels in itertools.product(*axes))
    return list({cell.scene: cell for cell in cells}.values())


def with_suitable_estimators(config: JobConfig, cells: Sequence[Cell]) -> JobConfig:
    """A bundled list of estimators is fitted to the scene. One that a user wrote stays as it is.

    If fewer than half of the list suit the scene, the standard methods for it join them.
    """
    names, scenes = config.values["estimators"], [cell.scene for cell in cells]

    def suits(name: str) -> bool:
        node = config.values["estimator"][name]
        if not bundled_file(f"estimator/{name}"):  # a preset's own name for a built-in one
            name = str(node["_target_"]).removeprefix("evalframe.doa.")
        is_there = bool(bundled_file(f"estimator/{name}"))
        counter = node.get("counter", config.values["counter"])
        return is_there and not any(built_in(name).objection(s, counter=counter) for s in scenes)

    if not config.typed("estimators") and _is_bundled(names):
        kept = list(filter(suits, names))
        if 2 * len(kept) < len(names):
            kept = [*standard_methods(scenes), *kept]
        names = list(dict.fromkeys(kept)) or names
    for item in config.overrides:
        group, _, rest = key_of(item).partition(".")
        if group == "estimator" and (name := rest.partition(".")[0]) not in ("", *names):
            raise ValueError(
                f"{item} has no effect: {unknown_name('estimator', name, names)} "
                "(only those in `estimators` run)"
            )
    given = config.values["estimator"]
    nodes = {name: given.get(name) or dict(bundled_file(f"estimator/{name}")) for name in names}
    return replace(config, values={**config.values, "estimators": names, "estimator": nodes})


def _with_counter(owner: str, target: Target, config: JobConfig, scene: Scene) -> Target:
    """The run's ``counter`` goes to built-in estimators, and to plug-ins that need ``sources``.

    Where it finds nothing to do it is left out, so that it is no part of the identity.
    """
    named = signature(target.imported(owner)).parameters
    if "counter" in named and not target.built_in:
        return target  # a parameter of its own
    parameters = dict(target.parameters)
    needs_one = target.built_in or ("sources" in named and named["sources"].default is not None)
    if not (needs_one or "sources" in named):
        return target
    counter = parameters.pop("counter", config.values["counter"] if needs_one else None)
    if counter is not None and not scene.sources_known:
        parameters["counter"] = counter
    return replace(target, parameters=parameters)


def _refuse_idle_counters(config: JobConfig, scene: Scene) -> None:
    nodes = config.values["estimator"]
    if config.typed("counter") and all("counter" in node for node in nodes.values()):
        raise ValueError(
            "counter would have no effect: each estimator has its own; set estimator.NAME.counter"
        )
    if not scene.sources_known or config.typed("sources.known"):  # which a sweep may vary
        return
    ours = (name for name in nodes if str(nodes[name].get("_target_")).startswith("evalframe."))
    for key in filter(config.typed, ["counter", *(f"estimator.{n}.counter" for n in ours)]):
        raise ValueError(
            f"{key} would have no effect: estimators are told the number of sources; "
            "add sources.known=false"
        )


def read_estimators(config: JobConfig, cells: Sequence[Cell]) -> tuple[ConfiguredEstimator, ...]:
    _refuse_idle_counters(config, cells[0].scene)
    estimators = [_estimator(name, config, cells) for name in config.values["estimators"]]
    labels = [estimator.label for estimator in estimators]
    # A file that builds on another inherits its label, and two curves must not share one.
    return tuple(
        replace(estimator, label=None) if estimator.label in labels[:index] else estimator
        for index, estimator in enumerate(estimators)
    )


def _is_bundled(names: Sequence[str]) -> bool:
    presets = (f"experiment/{f.stem}" for f in bundled_folder("conf").glob("experiment/*.yaml"))
    files = itertools.chain(["config", "experiment/quick"], presets)
    return any(bundled_file(file).get("estimators") == names for file in files)


def _estimator(name: str, config: JobConfig, cells: Sequence[Cell]) -> ConfiguredEstimator:
    owner, node = f"estimator {name!r}", config.values["estimator"][name]
    if not isinstance(batched := node.get("batched"), bool | None):
        raise ValueError(f"{owner}: batched must be true or false, got {batched!r}")
    for key in node.keys() & ALWAYS_GIVEN:
        raise ValueError(f"{owner}: {key} comes from the experiment, so that all estimators agree")
    target = _with_counter(owner, _checked_target(owner, node, config), config, cells[0].scene)
    named = signature(target.imported(owner)).parameters
    about = {key: node.get(key) for key in _DESCRIPTIONS if key not in named}
    with target.loaded() as (function, parameters):
        call = EstimatorCall(function, parameters, batched)
        try:
            declared = Declaration.of(call, about.get("takes"))
        except ValueError as error:
            raise ValueError(f"{owner}: {error}") from None
        for cell in cells:
            if objection := declared.objection(call, cell.scene):
                raise refusal(name, objection, cell.scene)
        own_label = getattr(function, "label", None)
        label = about.get("label") or (own_label if isinstance(own_label, str) else None)
        estimator = ConfiguredEstimator(name, target, call.is_batched, label and str(label))
        if not target.built_in:
            check_parameters(function, parameters, owner, positional=1)
            return _informed(estimator, call, declared, cells)
        original = bundled_file(f"estimator/{target.path.rpartition('.')[2]}")
        if node != original or "counter" in parameters:
            _try_parameters(owner, call, cells[0].scene)
        told = tuple(key for key in NOISE_ARGUMENTS if parameters.get(key) is not None)
        estimator = replace(estimator, told=told)
        inherited = label == original.get("label") and not bundled_file(f"estimator/{name}")
        return replace(estimator, label=None) if inherited else estimator


def _checked_target(owner: str, node: Mapping[str, Any], config: JobConfig) -> Target:
    """The first release passed `_DESCRIPTIONS` on as parameters to a function that takes them."""

    def without(keys: set[str]) -> Target:
        return read_target(owner, {k: v for k, v in node.items() if k not in keys}, config)

    target = without({"batched", *_DESCRIPTIONS})
    if given := _DESCRIPTIONS & node.keys():
        arguments = signature(target.imported(owner)).parameters
        takes_any = any(each.kind is Parameter.VAR_KEYWORD for each in arguments.values())
        if not takes_any or target.built_in or target.path in config.functions:
            given &= arguments.keys()
        target = without({"batched", *_DESCRIPTIONS} - given)
    target.check(owner, positional=1, supplied=SUPPLIED_BY_CALLER)
    return target


def _try_parameters(owner: str, call: EstimatorCall, scene: Scene) -> None:
    if not call.parameters:
        return
    scene = Scene.paper((4, 4)) if scene.is_paper else scene
    x = np.exp(1j * np.random.default_rng(0).normal(size=(1, *scene.schedule.shape)))
    try:
        with warnings.catch_warnings(action="ignore"), suppress(np.linalg.LinAlgError):
            call.locate(x, scene)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{owner}: {error}") from error


def _informed(
    estimator: ConfiguredEstimator,
    call: EstimatorCall,
    declared: Declaration,
    cells: Sequence[Cell],
) -> ConfiguredEstimator:
    """A plug-in, with what it will be told."""
    name, known, scene = estimator.name, cells[0].known, cells[0].scene
    defaults = call.defaults((*SCENE_ARGUMENTS, *NOISE_ARGUMENTS))
    given = call.asks_for((*SCENE_ARGUMENTS, *known), scene)
    for key, default in defaults.items():
        if key not in given and default is Parameter.empty:
            raise ValueError(
                f"{name} asks for `{key}`, which recordings do not have; give that argument the "
                f"default None, or set estimator.{name}.{key}"
            )
        is_right = key in ("sources", "noise_variance") and str(default) in ("1", "1.0")
        if key not in given and key in ("sources", *known) and not is_right:
            warnings.warn(
                f"{name} keeps its default {key}={default!r}. For the run's value, make the "
                f"default None; to keep it without this warning, set estimator.{name}.{key}",
                stacklevel=1,
            )
    aware = declared.schedule or any(map(call.takes, SCENE_ARGUMENTS))
    if not aware and scene.schedule.kind == "snapshots":
        warnings.warn(
            f"{name} is given snapshots (element by instant), but nothing says that it is not "
            "written for sliding windows; give it an argument `schedule`, or declare what it takes",
            stacklevel=1,
        )
    # The first release left these at None, so its stored numbers may be others.
    overridden = tuple(key for key in given if defaults[key] is None)
    return replace(estimator, told=call.asks_for(known, scene), overridden=overridden)
