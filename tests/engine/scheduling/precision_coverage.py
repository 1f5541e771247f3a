"""How often the interval at which ``precision`` stops holds the true mean, for hankel_l2.

    python -m tests.engine.scheduling.precision_coverage

Each population is its errors on many synthetic trials, and runs draw from it.
"""

import tempfile

import numpy as np

from evalframe._base._intervals import mean_interval
from evalframe.engine.scheduling._precision import CONFIDENCE, FIRST_STAGE, next_stage

PRECISION, POPULATION, RUNS, MOST_TRIALS = 0.05, 100_000, 1000, 20_000
# From far below the threshold, through it, to far above.
CASES = [
    {"elements": 8, "noise": "gaussian", "snr_db": [-10, -2, 0, 10]},
    {"elements": 8, "noise": "impulsive", "snr_db": [-5, 2, 10]},
    {"elements": 32, "noise": "gaussian", "snr_db": [-14, -12, -11, -10]},
]


def stopped_intervals(population, precision, runs, random, most=MOST_TRIALS):
    """Lower limits, upper limits and trials."""
    stopped = []
    for _ in range(runs):
        errors, trials = np.empty(0), FIRST_STAGE
        while trials and len(errors) < most:
            errors = np.append(errors, random.choice(population, min(trials, most) - len(errors)))
            trials = next_stage(errors[None], precision, {})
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
            yield f"M = {case['elements']}, {case['noise']} noise, {snr_db} dB", each


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for name, errors in populations():
        low, high, trials = stopped_intervals(errors, PRECISION, RUNS, random)
        covered = np.mean((low <= errors.mean()) & (errors.mean() <= high))
        gross = np.mean(errors > 20 * np.median(errors))
        print(f"{name}: covers {covered:.1%}, {trials.mean():.0f} trials, {gross:.3%} gross errors")
