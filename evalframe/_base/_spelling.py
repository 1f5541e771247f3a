"""Messages for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


def unknown_name(kind: str, name: object, known: Iterable[str]) -> str:
    """``unknown estimator 'hankle_l1'; did you mean 'hankel_l1'?``, or else the choices."""
    choices = sorted(known)
    close = get_close_matches(str(name).lower(), choices, n=1)
    if close:
        return f"unknown {kind} {name!r}; did you mean {close[0]!r}?"
    return f"unknown {kind} {name!r}; choose from {', '.join(choices) or 'nothing'}"
