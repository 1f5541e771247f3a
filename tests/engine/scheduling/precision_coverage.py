"""How often intervals, `compare` and ``precision`` keep their promises around the threshold.

    python -m tests.engine.scheduling.precision_coverage [FOLDER]

Each estimator is run once on many synthetic trials, which are kept in the folder. Their means are
taken as the truth, and short runs are drawn from them.
"""

import sys
from types import SimpleNamespace

import numpy as np

import evalframe as ef
from evalframe.analysis import analyze
from evalframe.analysis._formatting import number
from evalframe.analysis._results import by_scene, scene_of
from evalframe.engine.scheduling._precision import FIRST_STAGE, next_stage_end

PRECISION, RUNS, TRIALS, MOST_TRIALS = 0.1, 1000, 200, 100_000
PAIR = "snapshots=30 elements=8 sources.count=2 sources.separation_deg=10"
POOLS = {
    "music": f"{PAIR} snr_db=[2,4,6,8,10,12,14,16,18,20] trials=60000",
    "capon": f"{PAIR} snr_db=[8,10,12,14,16,18,20,22,24,26,30] trials=40000",
    "hankel_l2": "elements=32 snr_db=[-16,-14,-12,-10,-8,-6,-4,-2,0] trials=60000",
}


def cell_of(scene, **facts):
    return SimpleNamespace(scene=scene, facts=lambda: facts)


def stopped_runs(estimates, true, scene, precision, runs, random):
    """The mean absolute error and the trials of runs that stop at this precision."""
    stopped = []
    for _ in range(runs):
        drawn, trials = np.empty(0, int), FIRST_STAGE
        while trials and len(drawn) < MOST_TRIALS:
            more = random.integers(len(true), size=min(trials, MOST_TRIALS) - len(drawn))
            drawn = np.append(drawn, more)
            values = {"estimate_deg": estimates[drawn][None], "true_deg": true[drawn]}
            trials = next_stage_end(values.get, precision, cell_of(scene))
        stopped.append((np.abs(estimates - true)[drawn].mean(), len(drawn)))
    return np.transpose(stopped)


def short_runs(pool, random):
    """Runs of an estimator and of a copy that errs on other trials, along ``experiment``."""
    pool = pool[["estimate_deg", "true_deg", "status"]].drop_vars("trial")
    drawn = random.integers(pool.sizes["trial"], size=(2, RUNS, TRIALS))
    own, other = (pool.isel(trial=(("experiment", "run"), each)) for each in drawn)
    errors = [each.estimate_deg - each.true_deg for each in (own, other)]
    runs = own.drop_vars(["estimate_deg", "status", "estimator"])
    runs = runs.assign_coords(estimator=["own", "copy"], experiment=range(RUNS))
    runs["estimate_deg"] = runs.true_deg + errors[0].where(runs.estimator == "own", errors[1])
    runs["status"] = own.status.drop_vars("estimator").expand_dims(estimator=2)
    return runs.rename(run="trial")


def row(pool, random):
    error = pool.estimate_deg - pool.true_deg
    truth = {"mae": float(abs(error).mean()), "rmse": float((error**2).mean()) ** 0.5}
    runs = short_runs(pool, random)
    found = {"gross errors": float((abs(error) > 10).mean())}
    for metric, value in truth.items():
        cells = analyze(runs.sel(estimator=["own"]), metric).cells
        held = (cells[f"{metric}_low_deg"] <= value) & (value <= cells[f"{metric}_high_deg"])
        plain = ~cells.doubtful.values
        found[f"{metric} with †"] = 1 - plain.mean()
        found[f"{metric} covered"] = float(held.mean())
        # A share of fewer runs than ten would be mostly chance.
        found[f"{metric} covered without †"] = (
            held.values[plain].mean() if plain.sum() >= 10 else np.nan
        )
    found["copy differs"] = float(ef.compare(runs, "own", "copy").significant.mean())
    scene = by_scene(pool, scene_of).item()
    values = (pool[name].values for name in ("estimate_deg", "true_deg"))
    means, trials = stopped_runs(*values, scene, PRECISION, RUNS // 10, random)
    found["precision held"] = np.mean(abs(means - truth["mae"]) <= PRECISION * truth["mae"])
    return {name: number(100 * share) for name, share in found.items()} | {
        "trials": f"{np.median(trials):,.0f}"
    }


def main(folder="outputs/threshold"):
    random, has_header = np.random.default_rng(0), False
    for name, settings in POOLS.items():
        where = f"estimators=[{name}] noise=gaussian cluster=serial output={folder}/{name}"
        pools = ef.run(f"{settings} {where}").compute()
        for snr_db in pools.snr_db.values:
            pool = pools.sel(snr_db=snr_db).squeeze()
            fields = {"Estimator": name, "SNR": f"{snr_db:g}", **row(pool, random)}
            if not has_header:
                print("|", " | ".join(fields), "|\n" + "|---" * len(fields) + "|")
                has_header = True
            print("|", " | ".join(fields.values()), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
