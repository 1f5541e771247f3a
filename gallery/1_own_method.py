"""
Is my method any good?
======================

A method of your own is a plain function. This one, root minimum-norm, meets the textbook methods on
the same synthetic trials: two sources 10 degrees apart, 8 elements and 100 snapshots.
"""

import numpy as np

import evalframe as ef
from evalframe.analysis import plot_error


def root_min_norm(x, sources, spacing):
    noise = np.linalg.eigh(x @ x.conj().T).eigenvectors[:, :-sources]
    roots = np.roots(noise.conj() @ noise[0])
    nearest = roots[np.argsort(abs(abs(roots) - 1))[:sources]]
    return np.degrees(np.arcsin(np.clip(np.angle(nearest) / (2 * np.pi * spacing), -1, 1)))


results = ef.run({"experiment": "classic", "estimators": [root_min_norm, "music", "esprit", "ml"]})
plot_error(results, metric="rmse", labels={"root_min_norm": "Root minimum-norm"})

# %%
# Both saw the same trials, so the comparison pairs them. Ours loses where the ratio is above 1.
versus = ef.compare(results, "root_min_norm", "esprit", metric="rmse").squeeze(drop=True)
print(versus[["ratio", "ratio_low", "ratio_high", "significant"]].to_dataframe().round(2))
