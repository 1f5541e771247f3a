"""How often the intervals hold the truth: ``python -m tests.analysis.coverage`` prints a table.

Every experiment is a cell of one dataset, so what is measured is `summarize` and `compare`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

import evalframe as ef
from evalframe.analysis._analysis import analyze
from tests.analysis.stores import drawn_from, from_errors

FINE_DEG = 0.1
GROSS_DEG = (20, 180)  # uniform: 100 degrees on average
SHARED = 0.7  # of a's gross errors, the part that b also makes
WORSE = 1.2  # b's fine errors over a's
HALF_NORMAL = np.sqrt(2 / np.pi)


@dataclass(frozen=True)
class Scenario:
    """Fine errors of two estimators, with correlation 0.8, some replaced by gross ones."""

    trials: int
    expected_gross: float = 0.0
    recordings: int = 0
    snapshots: int = 0
    per_trial: int = 1

    @property
    def name(self):
        if self.recordings:
            return f"{self.recordings} recordings with offsets of their own"
        if self.snapshots:
            return f"{self.snapshots} snapshots" + f", {self.per_trial} a trial" * (
                self.per_trial > 1
            )
        return f"{self.expected_gross:g} gross expected" if self.expected_gross else "Gaussian"

    def draw(self, rng, experiments):
        shape = (experiments, *[self.recordings] * bool(self.recordings), self.trials)
        fine = rng.normal(size=(2, *shape))
        if self.recordings:
            fine = 0.28 * fine + 0.96 * rng.normal(size=(2, *shape[:-1], 1))
        if self.snapshots:
            fine = self.redrawn(rng, experiments)
        a, b = FINE_DEG * fine[0], WORSE * FINE_DEG * (0.8 * fine[0] + 0.6 * fine[1])
        rate, luck = self.expected_gross / self.trials, rng.random(shape)
        gross = rng.uniform(*GROSS_DEG, shape) * rng.choice([-1, 1], shape)
        errors = [np.where(luck < rate, gross, a), np.where(luck < SHARED * rate, gross, b)]
        cells = {"experiment": range(experiments)}
        if self.recordings:
            cells["recording"] = range(self.recordings)
        results = from_errors(np.stack(errors, axis=-2), **cells)
        return drawn_from(results, self.snapshots, self.per_trial) if self.snapshots else results

    def redrawn(self, rng, experiments):
        """Each trial's error is the sum of those of its snapshots, which differ from each other."""
        own = rng.normal(size=(2, experiments, self.snapshots))
        first = rng.integers(self.snapshots, size=(1, experiments, self.trials))
        drawn = ((first + step) % self.snapshots for step in range(self.per_trial))
        return sum(np.take_along_axis(own, each, -1) for each in drawn) / np.sqrt(self.per_trial)

    def truth(self):
        rate = self.expected_gross / self.trials
        mean, square = np.mean(GROSS_DEG), np.mean(GROSS_DEG) ** 2 + np.ptp(GROSS_DEG) ** 2 / 12
        mae = rate * mean + (1 - rate) * FINE_DEG * HALF_NORMAL
        other = SHARED * rate * mean + (1 - SHARED * rate) * WORSE * FINE_DEG * HALF_NORMAL
        return {
            "mae": mae,
            "rmse": np.sqrt(rate * square + (1 - rate) * FINE_DEG**2),
            "median": FINE_DEG * ndtri(0.5 + 0.25 / (1 - rate)),
            "bias": 0.0,
            "gross_rate": rate,
            "ratio": mae / other,
        }


def coverage(scenario, experiments, confidence=0.95, seed=0):
    """The fraction of experiments in which each interval holds the truth."""
    results = scenario.draw(np.random.default_rng(seed), experiments)
    options = {"confidence": confidence, "pool": ["recording"] * bool(scenario.recordings)}
    summary = ef.summarize(results, **options).sel(estimator="a")
    found = summary.assign(ef.compare(results, "a", "b", **options).data_vars)
    truth = scenario.truth()
    held = {}
    for name, value in truth.items():
        unit = "_deg" if f"{name}_deg" in found else ""
        low, high = found[f"{name}_low{unit}"], found[f"{name}_high{unit}"]
        held[name] = ((low <= value) & (value <= high)).where(low.notnull().any())
    held["ceiling"] = truth["mae"] <= found.mae_ceiling_deg
    score = stdtrit((scenario.recordings or scenario.trials) - 1, (1 + confidence) / 2)
    held["textbook"] = abs(found.mae_deg - truth["mae"]) <= score * found.mae_stderr_deg
    return {name: float(hits.mean(skipna=False)) for name, hits in held.items()}


EQUALS = [(2, 200, 0), (8, 200, 0), (8, 2000, 0), (8, 200, 1), (8, 200, 10)]


def all_lead(estimators, trials, experiments, seed=0, tails=np.inf, gross=0):
    """The fraction of experiments in which equally good estimators all get a mark.

    ``gross`` is the number of gross errors that each can expect, on trials of its own.
    """
    rng = np.random.default_rng(seed)
    shape = (experiments, estimators, trials)
    errors = rng.normal(size=shape) if np.isinf(tails) else rng.standard_t(tails, size=shape)
    errors = np.where(
        rng.random(shape) < gross / trials, rng.uniform(-100, 100, shape), errors / 10
    )
    names = [f"equal{k}" for k in range(estimators)]
    cells = analyze(from_errors(errors, names, experiment=range(experiments))).cells
    return float((cells.leading | cells.too_few_trials).all("estimator").mean())


def main():
    scenarios = [Scenario(trials) for trials in (10, 30, 200, 2000)]
    scenarios += [Scenario(2000, gross) for gross in (100, 20, 10, 5, 3, 1, 0.2)]
    scenarios += [Scenario(30, recordings=count) for count in (4, 5, 20)]
    scenarios += [Scenario(2000, snapshots=count) for count in (4, 10, 15, 100)]
    scenarios += [Scenario(2000, snapshots=50, per_trial=5)]
    for scenario in scenarios:
        batches = [coverage(scenario, 1000, seed=seed) for seed in range(4)]
        if scenario is scenarios[0]:
            print("| Errors | Trials |", " | ".join(batches[0]), "|")
            print("|---" * (len(batches[0]) + 2) + "|")
        means = (f"{100 * np.mean([batch[name] for batch in batches]):.1f}" for name in batches[0])
        print(
            f"| {scenario.name} | {scenario.trials:,} |",
            " | ".join(means).replace("nan", "none"),
            "|",
            flush=True,
        )
    print("\n| Equally good estimators | Trials | Gross | All marked |\n|---|---|---|---|")
    for estimators, trials, gross in EQUALS:
        share = np.mean([all_lead(estimators, trials, 500, seed, gross=gross) for seed in range(4)])
        print(f"| {estimators} | {trials:,} | {gross} | {100 * share:.1f} |", flush=True)


if __name__ == "__main__":
    main()
