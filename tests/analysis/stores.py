"""Datasets in the stored format, made without running any estimator."""

import json

import numpy as np
import xarray as xr

from evalframe.store._layout import Status

PAPER = ["hankel_l2", "hankel_l1", "matrix_pencil", "hankel_music", "fbss_music"]
PAPER += ["max_energy", "toeplitz_music"]
LABELS = {"hankel_l2": "Hankel L2", "hankel_l1": "Hankel L1", "ml": "Maximum likelihood"}
AWKWARD = ["<b>a&b_1%", "=1+1", "[red]x[/]", r"_$\frac{$", "*a|b~^#", '@"a,b"']


def from_errors(errors, estimators=("a", "b"), **cells):
    """Results whose errors, of shape (*cells, estimator, trial), are given. NaN is a failure."""
    errors = np.asarray(errors, float)
    dims = (*cells, "estimator", "trial")
    true = np.random.default_rng(1).uniform(-60, 60, (*errors.shape[:-2], errors.shape[-1]))
    status = np.where(np.isnan(errors), Status.FAILED, Status.DONE).astype(np.int8)
    seconds = 1e-5 * 2.0 ** np.arange(len(estimators))[:, None] * np.ones_like(errors)
    labels = {**cells, "estimator": list(estimators), "trial": range(errors.shape[-1])}
    return xr.Dataset(
        {
            "estimate_deg": (dims, true[..., None, :] + errors),
            "true_deg": ((*cells, "trial"), true),
            "status": (dims, status),
            "seconds": (dims, seconds),
            "trials_requested": (dims[:-1], np.full(errors.shape[:-1], errors.shape[-1])),
        },
        {
            dim: np.array(values, object if isinstance(values[0], str) else None)
            for dim, values in labels.items()
        },
        {
            "format_version": 1,
            "title": "synthetic test data",
            "synthetic": 1,
            "config": json.dumps({"trials": errors.shape[-1], "seed": 0}),
            "commands": json.dumps(["evalframe run trials=50"]),
            "failures": "[]",
            "estimators": json.dumps({name: {"label": label} for name, label in LABELS.items()}),
            "versions": json.dumps({"numpy": np.__version__}),
        },
    )


def simulation(elements=(8, 16, 32), snr_db=(0, 10), estimators=PAPER[:3], trials=200, swept=None):
    """The k-th estimator's errors are Gaussian, 1.5 ** k times the bound."""
    cells = {**(swept or {}), "elements": elements, "snr_db": snr_db}
    shape = [len(labels) for labels in cells.values()]
    bound = 60 * np.array(elements)[:, None] ** -1.5 * 10 ** (-np.array(snr_db) / 20)
    bound = np.broadcast_to(bound, shape).copy()
    errors = np.random.default_rng(0).normal(size=(*shape, len(estimators), trials))
    errors *= bound[..., None, None] * 1.5 ** np.arange(len(estimators))[:, None]
    results = from_errors(errors, estimators, **cells)
    results["estimate_deg"] = results.true_deg + (results.estimate_deg - results.true_deg) / np.cos(
        np.radians(results.true_deg)
    )
    results["estimate_deg"] = results.estimate_deg.transpose(*results.status.dims)
    results["crb_broadside_deg"] = (tuple(cells), bound)
    return results.assign_attrs(swept=json.dumps(list(swept))) if swept else results


def recordings(count=6, estimators=PAPER[:3], trials=30):
    """Each recording has an offset of its own, far larger than the noise between its trials."""
    rng = np.random.default_rng(0)
    errors = 2 * rng.normal(size=(count, 1, 1)) * (1 + np.arange(len(estimators)))[:, None]
    errors = errors + 0.05 * rng.normal(size=(count, len(estimators), trials))
    results = from_errors(errors, estimators, recording=[f"site{k}" for k in range(count)])
    return drawn_from(results, snapshots=10_000)


def drawn_from(results, snapshots, per_trial=1):
    """The same trials, as those of recordings."""
    dims = [dim for dim in results.true_deg.dims if dim != "trial"]
    facts = {
        "skipped_snapshots": 0,
        "usable_snapshots": snapshots,
        "snapshots_per_trial": per_trial,
    }
    shape = [results.sizes[dim] for dim in dims]
    return results.assign({name: (dims, np.full(shape, value)) for name, value in facts.items()})


def several_sources(errors, true, estimators=("a", "b"), elevation=None, **cells):
    """Errors are (*cells, estimator, trial, source); ``elevation`` is its errors and its truth."""
    errors = np.asarray(errors, float)
    results = from_errors(errors[..., 0], estimators, **cells)
    dims = (*results.status.dims, "source")
    for name, (own, truth) in {"": (errors, true), "elevation_": elevation or (None, None)}.items():
        if own is not None:
            truth = np.broadcast_to(truth, (*errors.shape[:-3], *errors.shape[-2:])).astype(float)
            results[f"true_{name}deg"] = ((*cells, "trial", "source"), truth)
            results[f"estimate_{name}deg"] = (dims, truth[..., None, :, :] + own)
    return results.assign_coords(source=range(errors.shape[-1]))


def two_sources(snapshots=(10, 100), trials=200):
    """In azimuth and elevation, 1 to 8 degrees apart, with both bounds."""
    rng = np.random.default_rng(0)
    bound = 3 / np.sqrt(snapshots)[:, None, None] * np.ones((trials, 2))
    errors = rng.normal(size=(2, len(snapshots), 2, trials, 2)) * bound[:, None]
    errors[:, :, 1] *= 2
    true = rng.uniform(-40, 40, (trials, 1)) + rng.uniform(1, 8, (trials, 1)) * [0, 1]
    results = several_sources(
        errors[0], true, ["ml", "music"], (errors[1], 10), snapshots=snapshots
    )
    bounds = {"crb_deg": bound, "stochastic_crb_deg": 1.1 * bound, "crb_elevation_deg": bound}
    return results.assign({name: (results.true_deg.dims, each) for name, each in bounds.items()})


def counted_by_chance(results, wrong=0.2):
    """The same estimates, as if found without being told: now and then one is lost or added."""
    rng, status = np.random.default_rng(0), results.status
    sources = results.sizes["source"]
    count = sources + rng.choice([-1, 0, 1], status.shape, p=[wrong / 2, 1 - wrong, wrong / 2])
    results = results.copy()
    for angle in ("", "elevation_")[: 1 + ("estimate_elevation_deg" in results)]:
        paired = results[f"estimate_{angle}deg"]
        found = np.concatenate([paired, rng.uniform(-60, 60, (*status.shape, 2))], axis=-1)
        found[np.arange(sources + 2) >= count[..., None]] = np.nan
        results[f"found_{angle}deg"] = ((*status.dims, "found"), found)
        results[f"estimate_{angle}deg"] = (paired.dims, found[..., :sources])
    true_count = (status.dims[:-2], np.full(status.shape[:-2], sources))
    return results.assign(estimate_count=(status.dims, count), true_count=true_count)


def mark(results, status, trials, **labels):
    """Makes these trials of the labelled rows failed or missing. A slice includes its end."""
    where = {**labels, "trial": trials}
    results["status"].loc[where] = status
    results["estimate_deg"].loc[where] = np.nan
    results["seconds"].loc[where] = np.nan
    if "estimate_count" in results:
        results["estimate_count"].loc[where] = -1
    return results
