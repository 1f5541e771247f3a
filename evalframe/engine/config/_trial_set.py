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
from evalframe.simulation import CONTEXT, Faults, Simulation, Sources, TrialSet

MOST_ELEMENTS = 4096  # one matrix of 67 MB
SIMULATION_KEYS = (
    "elements",
    "snr_db",
    "angles",
    "sources",
    "noise",
    "impairments",
    "bandwidth",
    "bins",
)
DATASET_KEYS = ("windows", "lines")

T = TypeVar("T")


def read_trial_set(config: JobConfig) -> tuple[TrialSet, dict[str, Any]]:
    """The simulation or the dataset, and its identity: all that decides its data."""
    values = config.values
    schedule = None if values["schedule"] is None else parse_schedule(values["schedule"])
    name, has_snapshots = (
        schedule if isinstance(schedule, str) else None,
        values["snapshots"] is not None,
    )
    if name == "sliding" and has_snapshots:
        raise ValueError("schedule=sliding and snapshots exclude each other; add snapshots=null")
    if name == "snapshots" and not has_snapshots and values["dataset"] is None:
        raise ValueError("schedule=snapshots needs their number; add snapshots=N")
    is_sliding = not has_snapshots and (schedule is None or name == "sliding")
    if not is_sliding and values["rf_chains"] is not None:
        _refuse_typed(config, ("rf_chains",), "it applies to sliding windows")
    shared = {
        "rf_chains": _optional(values, "rf_chains", partial(whole, least=2))
        if is_sliding
        else None,
        "signal": _optional(values, "signal", _signal) or implied_signal(schedule),
        "faults": _faults(values["faults"]),
        "seed": whole("seed", values["seed"]),
    }
    if values["dataset"] is not None:
        return _dataset(config, schedule, shared)
    return _simulation(config, None if name in ("sliding", "snapshots") else schedule, shared)


def _simulation(
    config: JobConfig, schedule: Schedule | str | None, shared: Mapping[str, Any]
) -> tuple[TrialSet, dict[str, Any]]:
    values = config.values
    _refuse_typed(config, DATASET_KEYS, "it applies to recordings; add dataset=NAME")
    noise, noise_identity = _model("noise", values["noise"], config)
    impairments = {
        name: _model(f"impairments.{name}", node, config)
        for name, node in values["impairments"].items()
    }
    array = parse_array(values["array"])
    if values["bandwidth"] is None and not config.typed("bandwidth"):
        _refuse_typed(config, ("bins",), "it applies to wideband scenes; add bandwidth=0.4, say")
    if array.speed is not None and array.is_spaced and not is_set(config, "spacing"):
        raise ValueError("with array.speed, lengths are metres; give spacing in metres")
    sources, waveform_identity = _sources(config)
    simulation = Simulation(
        elements=_elements(config, array, schedule),
        snr_db=one_or_more("snr_db", values["snr_db"], number),
        spacing=number("spacing", values["spacing"]),
        sector=_optional(values, "sector", interval),
        angles=_optional(values, "angles", _range),
        noise=noise,
        impairments={name: model for name, (model, _) in impairments.items()},
        array=array,
        snapshots=_optional(values, "snapshots", partial(one_or_more, read=_count)),
        schedule=schedule,
        emitters=sources,
        elevations=_range("elevations", values["elevations"]),
        bandwidth=_optional(values, "bandwidth", number),
        bins=whole("bins", values["bins"], 2),
        **shared,
    )
    return simulation, {
        "source": "simulation",
        "noise": noise_identity,
        "impairments": {name: identity for name, (_, identity) in impairments.items()},
        **waveform_identity,
        **simulation.identity(),
    }


def _dataset(
    config: JobConfig, schedule: Schedule | str | None, shared: Mapping[str, Any]
) -> tuple[TrialSet, dict[str, Any]]:
    from evalframe.recordings import MODES, Settings, open_dataset

    values = config.values
    sources = exact_keys(values["sources"], default_values()["sources"], "sources.")
    simulated = (
        *(key for key in SIMULATION_KEYS if key != "sources"),
        *(f"sources.{key}" for key in sources if key not in ("count", "known")),
    )
    _refuse_typed(config, simulated, "a dataset replaces the simulation; leave one out")
    if not isinstance(known := sources["known"], bool):
        raise ValueError(f"sources.known must be true or false, got {known!r}")
    lines = exact_keys(values["lines"], ("along", "combine"), "lines.")
    overriding = ("spacing", "sector", "array", "elevations")  # if set, over the descriptor
    given = {key: values[key] if is_set(config, key) else None for key in overriding}
    array = given["array"] and parse_array(given["array"])
    if array and not array.is_plain_line:
        _refuse_typed(config, ("lines",), f"array={array.kind} is used whole")
    if isinstance(values["snapshots"], list):
        raise ValueError(
            "recordings take one number as snapshots; to compare several, sweep with -m"
        )
    settings = Settings(
        windows=choice("windows", values["windows"], MODES),
        lines_along=choice("lines.along", lines["along"], ("rows", "columns")),
        lines_combine=choice("lines.combine", lines["combine"], ("single", "median")),
        spacing=_optional(given, "spacing", number),
        sector=_optional(given, "sector", interval),
        array=array,
        snapshots=_optional(values, "snapshots", _count),
        schedule=schedule,
        elevations=_optional(given, "elevations", _range),
        sources=whole("sources.count", sources["count"]) if config.chooses_recordings else None,
        sources_known=known if config.typed("sources.known") or not known else None,
        **shared,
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


def _elements(
    config: JobConfig, array: ArrayFamily, schedule: Schedule | str | None
) -> tuple[int, ...]:
    """An array or a schedule that lists its elements decides their number."""
    listed = array.size or (schedule.elements if isinstance(schedule, Schedule) else None)
    given = config.values["elements"] if listed is None or config.typed("elements") else listed
    least = 3 if schedule is None and config.values["snapshots"] is None else 2
    return one_or_more("elements", given, partial(whole, least=least, most=MOST_ELEMENTS))


def _signal(key: str, value: object) -> str:
    return choice(key, value, get_args(Signal))


def _sources(config: JobConfig) -> tuple[Sources, dict[str, Any]]:
    """The sources, and the identity of a user's waveform."""
    node = exact_keys(config.values["sources"], default_values()["sources"], "sources.")
    optional = partial(_optional, node, prefix="sources.")
    angles = optional("angles_deg", _numbers)
    count = whole("sources.count", node["count"])
    waveform, identity = node["waveform"], {}
    if isinstance(waveform, Mapping):
        waveform, identity["sources.waveform"] = _model("sources.waveform", waveform, config)
    sources = Sources(
        count=len(angles) if angles and count == 1 and not config.typed("sources.count") else count,
        separation_deg=optional("separation_deg", number),
        angles_deg=angles,
        power_db=_numbers("sources.power_db", node["power_db"]),
        correlation=number("sources.correlation", node["correlation"]),
        frequency=optional("frequency", _range),
        waveform=waveform,
        range=optional("range", number),
        known=node["known"],
    )
    return sources, identity


def _faults(node: object) -> Faults:
    def element(key: str, value: object) -> Any:
        if isinstance(value, list) and len(value) == 2:
            return whole(key, value[0]), whole(key, value[1])
        return whole(key, value)

    faults = exact_keys(node, ("dead", "alpha_db", "mode"), "faults.")
    dead = (
        () if faults["dead"] in (None, []) else one_or_more("faults.dead", faults["dead"], element)
    )
    return Faults(dead, number("faults.alpha_db", faults["alpha_db"]), faults["mode"])


def _model(owner: str, node: Mapping[str, Any], config: JobConfig) -> tuple[Any, dict[str, Any]]:
    """A noise model, a waveform or an impairment, and its identity."""
    target = read_target(owner, node, config)
    target.check(owner, positional=2, supplied=CONTEXT)
    with target.loaded() as (model, _):
        return model if target.built_in else UserModel(target), target.identity()
