"""How often the interval at which ``precision`` stops holds the true mean, for hankel_l2.

    python -m tests.engine.scheduling.precision_coverage

Each population is its errors on many synthetic trials, and runs draw from it.
"""

import tempfile
from types import SimpleNamespace

import numpy as np

from evalframe._base._intervals import mean_interval
from evalframe.engine.scheduling._precision import CONFIDENCE, FIRST_STAGE, next_stage
from evalframe.model._scene import Scene

PRECISION, POPULATION, RUNS, MOST_TRIALS = 0.05, 100_000, 1000, 20_000
# From far below the threshold, through it, to far above.
CASES = [
    {"elements": 8, "noise": "gaussian", "snr_db": [-10, -2, -1, 0, 10]},
    {"elements": 8, "noise": "impulsive", "snr_db": [-5, 2, 10]},
    {"elements": 32, "noise": "gaussian", "snr_db": [-12, -11.5, -11, -10, -5]},
]


def cell_of(elements, **facts):
    scene = Scene.paper((elements // 2, elements // 2 + 1))
    return SimpleNamespace(scene=scene, facts=lambda: facts)


def stopped_intervals(population, cell, runs, random):
    """Lower limits, upper limits and trials."""
    stopped = []
    for _ in range(runs):
        errors, trials = np.empty(0), FIRST_STAGE
        while trials and len(errors) < MOST_TRIALS:
            more = random.choice(population, min(trials, MOST_TRIALS) - len(errors))
            errors = np.append(errors, more)
            trials = next_stage(errors[None], PRECISION, cell)
        stopped.append((*mean_interval(errors, CONFIDENCE)[1:], len(errors)))
    return np.transpose(stopped)


def populations():
    import evalframe as ef

    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            where = {"output": folder, "cluster": "serial"}
            results = ef.run(case | where | {"estimators": ["hankel_l2"], "trials": POPULATION})
        errors = abs(results["estimate_deg"] - results["true_deg"]).squeeze()
        for snr_db, each in zip(case["snr_db"], errors.values, strict=True):
            cell = cell_of(case["elements"])
            yield f"M = {case['elements']}, {case['noise']} noise, {snr_db} dB", each, cell


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for name, errors, cell in populations():
        low, high, trials = stopped_intervals(errors, cell, RUNS, random)
        covered = np.mean((low <= errors.mean()) & (errors.mean() <= high))
        gross = np.mean(errors > 20 * np.median(errors))
        print(f"{name}: covers {covered:.1%}, {trials.mean():.0f} trials, {gross:.3%} gross errors")
