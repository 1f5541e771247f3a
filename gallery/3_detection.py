"""
How many sources are there?
===========================

With ``sources.known`` false, an estimator returns as many directions as it finds. A function of
yours may also return just a number. The data are synthetic, with two sources 10 degrees apart.
"""

import numpy as np

import evalframe as ef
from evalframe.analysis import plot_error


def widest_gap(x):
    eigenvalues = np.linalg.eigvalsh(x @ x.conj().T)[::-1]
    return int(np.argmax(eigenvalues[:-1] / eigenvalues[1:])) + 1


widest_gap.takes = {"schedule": "snapshots"}
counters = [widest_gap, "mdl", "aic", "factor_test", "plane_wave_test"]
results = ef.run({"experiment": "detection", "estimators": counters})
plot_error(results, metric="count_rate", labels={"widest_gap": "Widest gap"})
