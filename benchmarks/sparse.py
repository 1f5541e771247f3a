"""The sparse and covariance fits against cvxpy and doa-py, and their growth.

``python -m benchmarks.sparse`` prints their errors in five synthetic scenes.
"""

import time
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
from doa_py import algorithm, arrays
from threadpoolctl import threadpool_limits

import evalframe as ef
from benchmarks.timing import Row, best_seconds, in_turn, peak_bytes
from evalframe import doa
from evalframe._jit import compiled_only
from evalframe.doa._estimators.atomic_norm import toeplitz_fit
from evalframe.doa._sparse._powers import principal_columns, sample_columns, unit_covariance
from evalframe.doa._sparse._sources import shrinkage
from evalframe.model import Scene
from tests.doa import convex
from tests.doa.scenes import snapshots

NESTED = {"array": "nested", "elements": 6, "snr_db": 0}
PAIR = {"elements": 8, "snapshots": 50, "angles": [-30, 30]}
SCENES = {
    "close": PAIR | {"snr_db": 0, "sources": {"count": 2, "separation_deg": 5}},
    "coherent": PAIR
    | {"snr_db": 5, "sources": {"count": 2, "separation_deg": 8, "correlation": 1}},
    "one snapshot": {"elements": 16, "snapshots": 1, "snr_db": 10, "signal": "constant"}
    | {"sources": {"count": 3}},
    "nested, 8": NESTED | {"snapshots": 200, "sources": {"count": 8, "separation_deg": 14}},
    "nested, 4": NESTED | {"snapshots": 50, "sources": {"count": 4}},
}
FITS = (
    *("ml_adaptive", "covariance_ml", "stochastic_ml", "wsf"),
    *("sbl", "spice", "atomic_norm", "l1_svd", "iaa", "omp"),
)
TOLD = {"noise_variance": 1}
TRIALS, TIMED, BY_CVXPY = 1000, 100, 3


def drawn(name: str, trials: int):
    """The measurements, their scene, and the rest of the simulation."""
    data = ef.simulate(SCENES[name] | {"noise": "gaussian", "trials": trials})
    x = data["x"].values.reshape(trials, *data["x"].shape[-2:])
    line = ef.Array.line([0, 1, 2, 3, 7, 11] if "array" in SCENES[name] else x.shape[1])
    schedule = ef.Schedule.snapshots(*x.shape[1:])
    return x, Scene.of(schedule, line, sources=data.sizes["source"]), data


def measure() -> Iterable[Row]:
    for name in SCENES:
        x, scene, _ = drawn(name, TIMED)
        for problem in (_l1_svd, _spice, _atomic_norm):
            yield _against_cvxpy(problem, name, x, scene)
    yield from _against_doa_py()
    yield from map(_growth, FITS)


def _l1_svd(x, scene):
    """Each of these three solves all trials, and yields for each its cost and cvxpy's problem."""
    fit = doa.l1_svd.spectrum(x, scene, **TOLD)
    for one, powers, noise in zip(x, fit.powers, fit.noise, strict=True):
        columns = principal_columns(one[None], min(scene.sources, *one.shape))[0]
        given = columns, fit.dictionary.atoms.T, noise * np.sqrt(len(one))
        yield convex.l1_cost(*given, powers, noise), partial(convex.least_l1_cost, *given)


def _spice(x, scene):
    fit = doa.spice.spectrum(x, scene)
    for one, powers, noise in zip(x, fit.powers, fit.noise, strict=True):
        given = unit_covariance(one[None])[0], fit.dictionary.atoms.T, scene.snapshots
        yield convex.spice_cost(*given, powers, noise), partial(convex.least_spice_cost, *given)


def _atomic_norm(x, scene):
    levels, places = shrinkage(x, scene, 1, 1, scene.snapshots, 0.5), scene.lattice.index
    matrices = toeplitz_fit(sample_columns(x), places, levels)
    for one, toeplitz, level in zip(x, matrices, levels, strict=True):
        given = principal_columns(one[None], min(one.shape))[0], places, level * np.sqrt(len(one))
        yield convex.atomic_cost(*given, toeplitz), partial(convex.least_atomic_cost, *given)


def _against_cvxpy(problem, name, x, scene) -> Row:
    method, excess, theirs = problem.__name__[1:], [], []
    for cost, solve in problem(x[:BY_CVXPY], scene):
        start = time.process_time()
        excess.append(cost / solve() - 1)
        theirs.append(time.process_time() - start)
    ours = best_seconds(lambda: next(problem(x, scene)), 2, warm_up=False) / len(x)
    whole = best_seconds(partial(getattr(doa, method).locate, x, scene, None, {}), 1) / len(x)
    detail = (
        f"{np.median(theirs) * 1e3:.0f} and {ours * 1e3:.2f} ms each, or {whole * 1e3:.2f} for the "
        f"whole estimator; cost at most {max(excess):z.3%} above cvxpy's"
    )
    return Row(f"cvxpy over `{method}`, {name}", np.median(theirs) / ours, detail, at_least=50)


def _against_doa_py() -> Iterator[Row]:
    x, scene, _ = drawn("close", TIMED)
    given = 2, arrays.UniformLinearArray(8, 0.5), 3e8, np.linspace(-90, 90, 181)
    for method, sample in (("l1_svd", 1), ("omp", 20)):
        times = in_turn(
            lambda m=method, n=sample: [getattr(algorithm, m)(one, *given) for one in x[:n]],
            partial(getattr(doa, method).locate, x, scene, None, {}),
            rounds=3,
        )
        theirs, ours = np.divide(times, [sample, len(x)]) * 1e3
        what = f"doa-py, on a 1 degree grid, over `{method}`, close"
        yield Row(what, theirs / ours, f"{theirs:.3g} and {ours:.3g} ms each")


def _growth(method: str) -> Row:
    """Each decomposes an M x M matrix, in time M^3 and memory M^2, or has a grid as costly."""
    calls = []
    for elements in (80, 8):
        x = snapshots(ef.Array.line(elements), [-20, 15], trials=8, count=200, noise=1)
        calls.append(partial(ef.estimate_directions, x, 2, schedule="snapshots", method=method))
    large, small = np.array(in_turn(*calls, rounds=1)) / 8 * 1e3
    memory = peak_bytes(calls[0]) / peak_bytes(calls[1])
    detail = f"{large:.3g} and {small:.3g} ms each; memory {memory:.1f}"
    return Row(f"`{method}` at 80 elements over 8", large / small, detail, at_most=1000)


def main() -> None:
    scenes = [drawn(name, TRIALS) for name in SCENES]
    print(f"RMSE in degrees over {TRIALS:,} synthetic trials, and processor time for one\n")
    print("| |", " | ".join(SCENES), "| ms |\n|---|" + "--:|" * (len(SCENES) + 1))
    bounds = (data.get("stochastic_crb_deg", data.get("crb_deg")) for *_, data in scenes)
    print("| bound |", " | ".join(f"{np.sqrt(np.mean(b.values**2)):#.3g}" for b in bounds), "| |")
    rows = [(name, {}) for name in ("ml", *FITS, "music", "root_music", "coarray_music")]
    for name, parameters in [*rows, ("atomic_norm", TOLD), ("l1_svd", TOLD)]:
        method, cells, times = getattr(doa, name), [], []
        for x, scene, data in scenes:
            if method.objection(scene):
                cells.append("")
                continue
            method.locate(x[:1], scene, None, parameters)
            start = time.process_time()
            found = method.locate(x, scene, None, parameters)
            times.append((time.process_time() - start) / TRIALS * 1e3)
            errors = found.angle_deg - data["true_deg"].values.reshape(TRIALS, -1)
            failed = f" ({found.failed.sum()} failed)" * int(found.failed.any())
            cells.append(f"{np.sqrt(np.nanmean(errors**2)):#.3g}{failed}")
        label = f"`{name}`" + ", told the noise" * bool(parameters)
        print("|", label, "|", " | ".join(cells), f"| {min(times):.2g} to {max(times):.2g} |")


if __name__ == "__main__":
    with threadpool_limits(1), compiled_only():
        main()
