"""How impairments, noise models and waveforms are called and named, whether built in or a user's.

An impairment is a function of a random generator and of what it transforms, which the name of its
second argument chooses. The stages come in this order:

- ``positions``: where the elements truly are, ``(trials, M, 3)`` in wavelengths;
- ``response``: the array's response to each source, ``(trials, M, K)``;
- ``echo``: all that arrives on other paths, relative to a direct path of modulus 1. Only this
  stage can ask for ``other_path``, which makes such a signal;
- ``signal``: the measurement without noise, ``(trials, D, W)``;
- ``x``: the finished measurement, ``(trials, *schedule.shape)``.

Any further argument without a default is filled by its name, from `CONTEXT`.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Model: TypeAlias = Callable[..., Any]

STAGES = ("positions", "response", "echo", "signal", "x")
CONTEXT = (
    "array",  # as estimators know it, in wavelengths
    "schedule",
    "angle_deg",  # of each source, (trials, K)
    "elevation_deg",
    "power",  # the expected power of an entry, with that of the noise being 1
    "element",  # that which each entry of (D, W) reads
    "steps",  # each window's time since the first, in units of the shortest step; not wideband
)


def stage_of(name: str, impairment: Model) -> str:
    """What an impairment transforms."""
    arguments = list(inspect.signature(impairment).parameters)
    if len(arguments) < 2 or arguments[1] not in STAGES:
        raise ValueError(
            f"impairments.{name} must begin with the arguments (rng, response) to change the "
            "array's response, (rng, signal) for the measurement without noise, or (rng, x) for "
            f"the finished one; it has ({', '.join(arguments)})"
        )
    return arguments[1]


def is_built_in(model: Model) -> bool:
    return type(model).__module__.startswith(f"{__package__}.")


def asked_for(model: Model) -> list[str]:
    """The names in `CONTEXT` that a model needs."""
    further = list(inspect.signature(model).parameters.values())[2:]
    given = getattr(model, "keywords", {})  # of a partial or a plug-in
    needed = [each.name for each in further if each.default is each.empty]
    return [name for name in needed if name in (*CONTEXT, "other_path") and name not in given]


def transformed(
    subject: str,
    impairment: Model,
    rng: np.random.Generator,
    values: Any,
    context: Mapping[str, Any],
) -> Any:
    """The values after an impairment. A user's function is given copies, which it may change."""
    asked = _arguments(subject, impairment, context)
    if is_built_in(impairment):
        return impairment(rng, values, **asked)
    return _checked(subject, impairment(rng, values.copy(), **asked), values.shape, values.dtype)


def drawn(
    subject: str,
    model: Model,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    context: Mapping[str, Any],
) -> NDArray[Any]:
    """The samples of a noise model or a waveform, which the caller may write to."""
    asked = _arguments(subject, model, context)
    if is_built_in(model):
        return np.asarray(model(rng, shape, **asked))
    return _checked(subject, model(rng, shape, **asked), shape, np.dtype(np.complex128))


def described(model: object, kind: str = "") -> str:
    """A model's name and its numbers, such as ``impulsive noise (probability 0.1)``."""
    values: dict[str, object] = {}
    if isinstance(keywords := getattr(model, "keywords", None), Mapping):  # a partial or a plug-in
        values, model = dict(keywords), model.func if isinstance(model, partial) else model
    elif is_dataclass(model):
        values = {field.name: getattr(model, field.name) for field in fields(model)}
    name = getattr(model, "__name__", type(model).__name__)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", name).lower().split()
    if kind and kind not in words:
        words.append(kind)
    numbers = [
        f"{key} {value:g}" for key, value in values.items() if isinstance(value, int | float)
    ]
    return " ".join(words) + (f" ({', '.join(numbers)})" if numbers else "")


def _arguments(subject: str, model: Model, context: Mapping[str, Any]) -> dict[str, Any]:
    """What a model asks for. Arrays are copies, so that it cannot change the true angles."""
    asked = asked_for(model)
    for name in set(asked) - context.keys():
        kind = context["schedule"].kind
        raise ValueError(f"{subject} needs `{name}`, which it cannot have in a {kind} scene")
    values = {name: context[name] for name in asked}
    return {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in values.items()}


def _checked(
    subject: str, result: Any, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> NDArray[Any]:
    """A copy of what a user's function returned."""
    samples = np.asarray(result)
    numbers, kinds = ("complex", "iufc") if dtype.kind == "c" else ("real", "iuf")
    if samples.dtype.kind not in kinds or samples.shape != shape:
        got = "None" if result is None else f"{samples.dtype} of shape {samples.shape}"
        raise ValueError(
            f"{subject} must return {numbers} numbers of the shape it is given, {shape}, but "
            f"returned {got}"
        )
    if not np.isfinite(samples).all():
        raise ValueError(f"{subject} returned NaN or infinity; its samples must be finite")
    return samples.astype(dtype, order="C")
