"""The paper's simulation as separate code computed it (synthetic data, 1,500 trials a cell)."""

from pathlib import Path

import numpy as np
import pandas as pd

PRESETS = {0: "paper_gaussian", 0.1: "paper_impulsive_10", 0.2: "paper_impulsive_20"}
AGREEMENT = 4  # combined standard errors


def standard_errors_apart(sweep):
    """For each cell and estimator of the three presets, how far our mean error is from theirs."""
    table = pd.read_csv(Path(__file__).with_name("mae.csv"))
    table["experiment"] = table["impulse_probability"].map(PRESETS)
    theirs = table.set_index(["experiment", "elements", "snr_db", "estimator"]).to_xarray()
    errors = abs(sweep["estimate_deg"] - sweep["true_deg"]).load()
    variance = errors.var("trial", ddof=1) / errors.count("trial") + theirs["mae_stderr_deg"] ** 2
    apart = (errors.mean("trial") - theirs["mae_deg"]) / np.sqrt(variance)
    assert apart.count() == len(table)
    return apart.to_series()
