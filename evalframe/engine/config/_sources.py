"""The keys that describe the data, read into a simulation or a dataset."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from evalframe.engine.config._compose import JobConfig
from evalframe.engine.config._defaults import is_set
from evalframe.engine.config._values import choice, exact_keys, interval, number, one_or_more, whole
from evalframe.engine.plugins._target import UserModel, read_target
from evalframe.trials._faults import Faults
from evalframe.trials._source import Source

MOST_ELEMENTS = 4096  # one matrix of 67 MB
SIMULATION_KEYS = ("elements", "snr_db", "angles", "noise", "impairments")
DATASET_KEYS = ("windows", "lines")


def read_source(config: JobConfig) -> tuple[Source, dict[str, Any]]:
    """The source of trials, and all that decides its data."""
    return _simulation(config) if config.values["dataset"] is None else _dataset(config)


def _simulation(config: JobConfig) -> tuple[Source, dict[str, Any]]:
    from evalframe.trials._simulation import Simulation

    values = config.values
    _refuse_typed(config, DATASET_KEYS, "it applies to recordings; add dataset=NAME")
    angles = values["angles"]
    noise, noise_identity = _model("noise", values["noise"], config)
    impairments = {
        name: _model(f"impairments.{name}", node, config)
        for name, node in values["impairments"].items()
    }
    size = partial(whole, least=3, most=MOST_ELEMENTS)
    simulation = Simulation(
        elements=tuple(sorted(one_or_more("elements", values["elements"], size))),
        snr_db=tuple(sorted(one_or_more("snr_db", values["snr_db"], number))),
        rf_chains=_rf_chains(values),
        spacing=number("spacing", values["spacing"]),
        sector=interval("sector", values["sector"]),
        angles=interval("angles", angles if isinstance(angles, list) else [angles, angles]),
        noise=noise,
        impairments={name: model for name, (model, _) in impairments.items()},
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
    )
    return simulation, {
        "source": "simulation",
        "noise": noise_identity,
        "impairments": {name: identity for name, (_, identity) in impairments.items()},
        **simulation.identity(),
    }


def _dataset(config: JobConfig) -> tuple[Source, dict[str, Any]]:
    from evalframe.trials._dataset import open_dataset

    values = config.values
    _refuse_typed(config, SIMULATION_KEYS, "a dataset replaces the simulation; leave one out")
    lines = exact_keys(values["lines"], ("along", "combine"), "lines.")
    source = open_dataset(
        str(values["dataset"]),
        rf_chains=_rf_chains(values),
        spacing=number("spacing", values["spacing"]) if is_set(config, "spacing") else None,
        sector=interval("sector", values["sector"]) if is_set(config, "sector") else None,
        windows=choice("windows", values["windows"], ("snapshot", "aligned", "recorded")),
        lines_along=choice("lines.along", lines["along"], ("rows", "columns")),
        lines_combine=choice("lines.combine", lines["combine"], ("single", "median")),
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
    )
    return source, {"source": "dataset", **source.identity()}


def _refuse_typed(config: JobConfig, keys: tuple[str, ...], reason: str) -> None:
    for key in filter(config.typed, keys):
        raise ValueError(f"{key} would have no effect: {reason}")


def _rf_chains(values: Mapping[str, Any]) -> int | None:
    return None if values["rf_chains"] is None else whole("rf_chains", values["rf_chains"], 2)


def _faults(node: object) -> Faults:
    def element(key: str, value: object) -> Any:
        if isinstance(value, list) and len(value) == 2:
            return whole(key, value[0]), whole(key, value[1])
        return whole(key, value)

    faults = exact_keys(node, ("dead", "alpha_db", "mode"), "faults.")
    mode: Any = choice("faults.mode", faults["mode"], ("noise", "recorded", "mask"))
    dead = (
        () if faults["dead"] in (None, []) else one_or_more("faults.dead", faults["dead"], element)
    )
    return Faults(dead, number("faults.alpha_db", faults["alpha_db"]), mode)


def _model(owner: str, node: Mapping[str, Any], config: JobConfig) -> tuple[Any, dict[str, Any]]:
    """A noise model or an impairment, and its identity."""
    target = read_target(owner, node, config)
    target.check(owner, positional=2)
    with target.loaded() as (model, _):
        return model if target.built_in else UserModel(target), target.identity()
