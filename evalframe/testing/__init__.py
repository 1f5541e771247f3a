"""The checks that every built-in estimator passes, for use on your own."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from evalframe.doa import Declaration, EstimatorCall, check_parameters
from evalframe.testing._contract import Breach, Case, Contract, paper_cases, wider_cases

__all__ = ["check_estimator"]


def check_estimator(
    estimator: Callable[..., Any],
    *,
    tolerance_deg: float = 1e-5,
    parameters: Mapping[str, Any] | None = None,
    batched: bool | None = None,
    shapes: Iterable[tuple[int, int]] = ((2, 2), (2, 3), (4, 5), (7, 3), (16, 17)),
    takes: Mapping[str, Any] | None = None,
    sources_known: bool = True,
) -> None:
    """Call an estimator as a run would, on synthetic data, and report everything that is wrong.

    It must find the angle of noise-free data within +-80 degrees and stay near it in light
    noise; ignore the data's scale, common phase and memory order; leave its input alone; and
    give the same answer on every call and in any batch. If its signature names ``spacing``,
    ``sector`` or ``mask``, it must honour them.

    It is also checked, to a few degrees at 40 dB, in each further scene that it can know of: two
    sources if it names ``sources``; a sparse line and a circle if it names ``array``; a rectangle
    if it names ``elevations`` too; and every schedule if it names ``schedule``. With ``sources``
    or ``array`` but no ``schedule``, it may be for sliding windows or for snapshots.
    Wideband scenes are checked if ``takes`` names that schedule.

    Args:
        estimator: a function from one measurement, such as a ``(D, W)`` matrix, to degrees.
        tolerance_deg: the error allowed without noise. For a search on a grid, give its step.
        parameters: keyword arguments for it, as in its YAML file.
        batched: whether it takes ``(n, D, W)``; by default, as its attribute ``batched`` says.
        shapes: the ``(D, W)`` to try, if it cannot work on the smallest.
        takes: the scenes that it is meant for, as in its YAML file; by default, as its attribute
            ``takes`` says.
        sources_known: if false, the one check is that it finds no source, one and two without
            being told, as in a run with ``sources.known=false``. It may return a count alone.

    Raises:
        AssertionError: with a line for each check that failed, and the likely cause.

    Example:
        >>> from evalframe.testing import check_estimator
        >>> def mirrored(x, spacing):
        ...     step = np.angle(np.vdot(x[:-1], x[1:]))
        ...     return np.degrees(np.arcsin(step / (2 * np.pi * spacing)))
        >>> check_estimator(mirrored)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        AssertionError: mirrored fails these checks:
        - on noise-free 2 x 2 data it returns ... the sign is mirrored: ...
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
    contract = Contract(call, tolerance_deg, sources_known)
    if failures := _failures(contract, Declaration.of(call, takes), shapes):
        lines = "".join(f"\n- {failure}" for failure in failures)
        causes = (failure.__cause__ for failure in failures if failure.__cause__)
        raise AssertionError(f"{name} fails these checks:{lines}") from next(causes, None)


def _failures(
    contract: Contract, declared: Declaration, shapes: tuple[tuple[int, int], ...]
) -> list[Breach]:
    call, told = contract.call, contract.sources_known
    wideband = call.is_built_in or "wideband" in declared.schedule
    cases = wider_cases(declared.sources or (1, 2), wideband)
    if told:
        cases = paper_cases(shapes) + cases
    scenes = [case.scene if told else case.scene.with_sources(None) for case in cases]
    objections = [declared.objection(call, scene) for scene in scenes]
    cases = [case for case, objection in zip(cases, objections, strict=True) if not objection]
    if not (call.takes("elevations") or call.is_built_in):
        cases = [case for case in cases if not case.scene.searches_elevation]
    if not cases:
        raise ValueError("none of the scenes that can be checked suits what it declares and takes")
    if declared.schedule or call.takes("schedule") or call.is_built_in:
        return contract.failures(cases)

    def of_kind(kind: str) -> list[Case]:
        return [case for case in cases if case.scene.schedule.kind == kind]

    sliding = contract.failures(of_kind("sliding"))
    if sliding and (call.takes("sources") or call.takes("array") or not told):
        snapshots = contract.failures(of_kind("snapshots"))
        return snapshots and sliding + snapshots
    return sliding
