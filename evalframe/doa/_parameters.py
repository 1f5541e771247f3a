"""The arguments that a caller supplies to an estimator, and the check of those that users set."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from evalframe._base import unknown_name

# A function is given those of these that its signature names. The first three cannot be set as
# parameters; the others can, and are then left alone.
ALWAYS_GIVEN = ("spacing", "sector", "mask")
SCENE_ARGUMENTS = ("sources", "array", "schedule", "signal", "elevations")
NOISE_ARGUMENTS = ("snr_db", "noise_variance")
SUPPLIED_BY_CALLER = (*ALWAYS_GIVEN, *SCENE_ARGUMENTS, *NOISE_ARGUMENTS)


def check_parameters(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    owner: str,
    positional: int,
    supplied: Collection[str] = SUPPLIED_BY_CALLER,
) -> None:
    """Refuse parameters that ``function`` does not take after its first ``positional`` ones.

    A function that can be told the number of sources may have a ``counter``, which finds it.
    """
    signature = inspect.signature(function)
    declared = list(signature.parameters.values())
    names = [parameter.name for parameter in declared[positional:]]
    if "sources" in names and "sources" in supplied and "counter" not in names:
        parameters = {name: value for name, value in parameters.items() if name != "counter"}
    if all(parameter.kind is not parameter.VAR_KEYWORD for parameter in declared):
        known = [name for name in names if name not in ALWAYS_GIVEN]
        for name in parameters:
            if name not in known:
                raise ValueError(f"{owner}: {unknown_name('parameter', name, known)}")
    given = {name: None for name in supplied if name in names}
    try:
        signature.bind(*[None] * positional, **{**given, **parameters})
    except TypeError as error:
        offer = f"; it can ask for {', '.join(supplied)}" if supplied else ""
        raise ValueError(f"{owner} cannot be called with its parameters: {error}{offer}") from None
