"""The keys that describe the data, read into a simulation or a dataset."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar, get_args

from evalframe.engine.config._job import JobConfig
from evalframe.engine.config._keys import (
    choice,
    default_values,
    exact_keys,
    interval,
    is_set,
    number,
    one_or_more,
    whole,
)
from evalframe.engine.plugins._lookup import read_target
from evalframe.engine.plugins._target import UserModel
from evalframe.model import (
    ArrayFamily,
    Interval,
    Schedule,
    Signal,
    implied_signal,
    parse_array,
    parse_schedule,
)
from evalframe.simulation import Faults, Simulation, Sources, TrialSet

MOST_ELEMENTS = 4096  # one matrix of 67 MB
SIMULATION_KEYS = ("elements", "snr_db", "angles", "sources", "noise", "impairments")
DATASET_KEYS = ("windows", "lines")

T = TypeVar("T")


def read_trial_set(config: JobConfig) -> tuple[TrialSet, dict[str, Any]]:
    """The simulation or the dataset, and its identity: all that decides its data."""
    schedule = _schedule(config.values)
    if _is_sliding(config.values, schedule):
        rf_chains = _optional(config.values, "rf_chains", partial(whole, least=2))
    else:
        rf_chains = None
        if config.values["rf_chains"] is not None:
            _refuse_typed(config, ("rf_chains",), "it applies to sliding windows")
    read = _simulation if config.values["dataset"] is None else _dataset
    return read(config, schedule, rf_chains)


def _simulation(
    config: JobConfig, schedule: Schedule | str | None, rf_chains: int | None
) -> tuple[TrialSet, dict[str, Any]]:
    values = config.values
    _refuse_typed(config, DATASET_KEYS, "it applies to recordings; add dataset=NAME")
    noise, noise_identity = _model("noise", values["noise"], config)
    impairments = {
        name: _model(f"impairments.{name}", node, config)
        for name, node in values["impairments"].items()
    }
    array = parse_array(values["array"])
    simulation = Simulation(
        elements=_elements(config, array, schedule),
        snr_db=one_or_more("snr_db", values["snr_db"], number),
        rf_chains=rf_chains,
        spacing=number("spacing", values["spacing"]),
        sector=_optional(values, "sector", interval),
        angles=_optional(values, "angles", _range),
        noise=noise,
        impairments={name: model for name, (model, _) in impairments.items()},
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
        array=array,
        snapshots=_optional(values, "snapshots", partial(one_or_more, read=_count)),
        schedule=None if _is_name(schedule, "sliding", "snapshots") else schedule,
        signal=_signal(values, schedule),
        emitters=_sources(config),
        elevations=_range("elevations", values["elevations"]),
    )
    return simulation, {
        "source": "simulation",
        "noise": noise_identity,
        "impairments": {name: identity for name, (_, identity) in impairments.items()},
        **simulation.identity(),
    }


def _dataset(
    config: JobConfig, schedule: Schedule | str | None, rf_chains: int | None
) -> tuple[TrialSet, dict[str, Any]]:
    from evalframe.recordings import MODES, Settings, open_dataset

    values = config.values
    _refuse_typed(config, SIMULATION_KEYS, "a dataset replaces the simulation; leave one out")
    lines = exact_keys(values["lines"], ("along", "combine"), "lines.")
    overriding = ("spacing", "sector", "array", "elevations")  # if set, over the descriptor
    given = {key: values[key] if is_set(config, key) else None for key in overriding}
    array = given["array"] and parse_array(given["array"])
    if array and array.kind != "line":
        _refuse_typed(config, ("lines",), f"array={array.kind} is used whole")
    if isinstance(values["snapshots"], list):
        raise ValueError(
            "recordings take one number as snapshots; to compare several, sweep with -m"
        )
    settings = Settings(
        rf_chains=rf_chains,
        windows=choice("windows", values["windows"], MODES),
        lines_along=choice("lines.along", lines["along"], ("rows", "columns")),
        lines_combine=choice("lines.combine", lines["combine"], ("single", "median")),
        faults=_faults(values["faults"]),
        seed=whole("seed", values["seed"]),
        spacing=_optional(given, "spacing", number),
        sector=_optional(given, "sector", interval),
        array=array,
        snapshots=_optional(values, "snapshots", _count),
        schedule=schedule,
        signal=_signal(values, schedule),
        elevations=_optional(given, "elevations", _range),
    )
    dataset = open_dataset(str(values["dataset"]), settings)
    return dataset, {"source": "dataset", **dataset.identity()}


def _refuse_typed(config: JobConfig, keys: tuple[str, ...], reason: str) -> None:
    for key in filter(config.typed, keys):
        raise ValueError(f"{key} would have no effect: {reason}")


def _optional(
    values: Mapping[str, Any], key: str, read: Callable[[str, Any], T], prefix: str = ""
) -> T | None:
    return None if values[key] is None else read(prefix + key, values[key])


def _count(key: str, value: object) -> int:
    return whole(key, value, 1)


def _range(key: str, value: object) -> Interval:
    return interval(key, value if isinstance(value, list) else [value, value])


def _numbers(key: str, value: object) -> tuple[float, ...]:
    return tuple(number(key, each) for each in (value if isinstance(value, list) else [value]))


def _is_sliding(values: Mapping[str, Any], schedule: Schedule | str | None) -> bool:
    return values["snapshots"] is None and (schedule is None or _is_name(schedule, "sliding"))


def _is_name(schedule: Schedule | str | None, *names: str) -> bool:
    """A table is a switched schedule, even if its entries happen to be those of a name."""
    return isinstance(schedule, str) and schedule in names


def _elements(
    config: JobConfig, array: ArrayFamily, schedule: Schedule | str | None
) -> tuple[int, ...]:
    """An array or a schedule that lists its elements decides their number."""
    listed = array.size or (schedule.elements if isinstance(schedule, Schedule) else None)
    given = config.values["elements"] if listed is None or config.typed("elements") else listed
    least = 3 if _is_sliding(config.values, schedule) else 2
    return one_or_more("elements", given, partial(whole, least=least, most=MOST_ELEMENTS))


def _schedule(values: Mapping[str, Any]) -> Schedule | str | None:
    schedule = None if values["schedule"] is None else parse_schedule(values["schedule"])
    has_snapshots = values["snapshots"] is not None
    if _is_name(schedule, "sliding") and has_snapshots:
        raise ValueError("schedule=sliding and snapshots exclude each other; add snapshots=null")
    if _is_name(schedule, "snapshots") and not has_snapshots and values["dataset"] is None:
        raise ValueError("schedule=snapshots needs their number; add snapshots=N")
    return schedule


def _signal(values: Mapping[str, Any], schedule: Schedule | str | None) -> str | None:
    if values["signal"] is None:
        return implied_signal(schedule)
    return choice("signal", values["signal"], get_args(Signal))


def _sources(config: JobConfig) -> Sources:
    node = exact_keys(config.values["sources"], default_values()["sources"], "sources.")
    optional = partial(_optional, node, prefix="sources.")
    angles = optional("angles_deg", _numbers)
    count = _count("sources.count", node["count"])
    return Sources(
        count=len(angles) if angles and count == 1 and not config.typed("sources.count") else count,
        separation_deg=optional("separation_deg", number),
        angles_deg=angles,
        power_db=_numbers("sources.power_db", node["power_db"]),
        correlation=number("sources.correlation", node["correlation"]),
        frequency=optional("frequency", _range),
    )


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
