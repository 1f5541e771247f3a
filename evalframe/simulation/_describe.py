"""A noise model or an impairment in a few words, for titles."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial


def describe(model: object, kind: str = "") -> str:
    """``impulsive noise (probability 0.1, impulse_variance 200)``, from a name and its values."""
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
