"""The checks that every built-in estimator passes, for use on your own."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from evalframe.doa._calling import EstimatorCall, check_parameters
from evalframe.testing._contract import Contract

__all__ = ["check_estimator"]


def check_estimator(
    estimator: Callable[..., Any],
    *,
    tolerance_deg: float = 1e-5,
    parameters: Mapping[str, Any] | None = None,
    batched: bool | None = None,
    shapes: Iterable[tuple[int, int]] = ((2, 2), (2, 3), (4, 5), (7, 3), (16, 17)),
) -> None:
    """Call an estimator as a run would, on synthetic data, and report everything that is wrong.

    It must find the angle of noise-free data within +-80 degrees and stay near it in light
    noise; ignore the data's scale, common phase and memory order; leave its input alone; and
    give the same answer on every call and in any batch. If its signature names ``spacing``,
    ``sector`` or ``mask``, it must honour them.

    Args:
        estimator: a function from a ``(D, W)`` matrix to degrees from broadside.
        tolerance_deg: the error allowed without noise. For a search on a grid, give its step.
        parameters: keyword arguments for it, as in its YAML file.
        batched: whether it takes ``(n, D, W)``; by default, as its attribute ``batched`` says.
        shapes: the ``(D, W)`` to try, if it cannot work on the smallest.

    Raises:
        AssertionError: with a line for each check that failed, and the likely cause.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    if not callable(estimator):
        raise ValueError(
            f"check_estimator takes a function, such as evalframe.doa.hankel_l1; got {estimator!r}"
        )
    if not 0 < tolerance_deg < 90:
        raise ValueError(f"tolerance_deg must be above 0 and below 90, got {tolerance_deg!r}")
    shapes = tuple(shapes)
    if not shapes or any(not hasattr(s, "__len__") or len(s) != 2 or min(s) < 2 for s in shapes):
        raise ValueError(f"shapes must list pairs (D, W), each at least 2; got {shapes!r}")
    name = getattr(estimator, "__name__", repr(estimator))
    check_parameters(estimator, parameters or {}, name, positional=1)
    call = EstimatorCall(estimator, parameters or {}, batched)
    if failures := Contract(call, tolerance_deg, shapes).failures():
        lines = "".join(f"\n- {failure}" for failure in failures)
        causes = (failure.__cause__ for failure in failures if failure.__cause__)
        raise AssertionError(f"{name} fails these checks:{lines}") from next(causes, None)
