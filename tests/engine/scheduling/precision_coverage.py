"""How often the interval at which ``precision`` stops holds the true mean, for real estimators.

    python -m tests.engine.scheduling.precision_coverage

Each population is the errors of one estimator on many synthetic trials, and runs draw from it.
"""

import tempfile

import numpy as np

from evalframe._base._intervals import mean_interval
from evalframe.engine.scheduling._precision import CONFIDENCE, FIRST_STAGE, next_stage

POPULATION, RUNS, MOST_TRIALS = 50_000, 500, 20_000
SETTINGS = {"elements": 8, "snr_db": [-10, -5, -2, 0, 2, 5, 10], "cluster": "serial"}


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

    for noise in ("gaussian", "impulsive"):
        with tempfile.TemporaryDirectory() as folder:
            chosen = {"noise": noise, "estimators": ["hankel_l2", "hankel_l1"], "output": folder}
            results = ef.run(SETTINGS | chosen | {"trials": POPULATION}).load()
        errors = abs(results["estimate_deg"] - results["true_deg"]).squeeze("elements")
        for (snr_db, name), each in errors.to_series().groupby(["snr_db", "estimator"]):
            yield f"{noise} {snr_db:g} dB {name}", each.to_numpy()


if __name__ == "__main__":
    random = np.random.default_rng(0)
    for name, errors in populations():
        for precision in (0.05, 0.1):
            low, high, trials = stopped_intervals(errors, precision, RUNS, random)
            covered = np.mean((low <= errors.mean()) & (errors.mean() <= high))
            print(f"{name:32} {precision:5} covers {covered:.1%} with {trials.mean():6.0f} trials")
