"""
Does a learned estimator beat a classical one?
==============================================

``ef.training_data`` draws trials that no run ever uses, so a model cannot have seen its test set.
This model answers with the angles of the nearest training covariances. The data are synthetic.
"""

import numpy as np
from scipy.spatial import KDTree

import evalframe as ef
from evalframe.analysis import plot_error


def features(x):
    """The correlation of the elements at each lag, as a vector of unit length."""
    lags = np.stack([np.sum(x[:, k:] * x[:, :-k].conj(), axis=(1, 2)) for k in range(1, 8)], axis=1)
    return (lags / np.linalg.norm(lags, axis=1, keepdims=True)).view(float)


training = ef.training_data({"experiment": "classic", "snr_db": 0, "trials": 3000}).squeeze()
known_features, known_angles = features(training["x"].values), training["true_deg"].values


def nearest_neighbours(x, sources):
    _, nearest = KDTree(known_features).query(features(x), k=5)
    return known_angles[nearest].mean(axis=1)


nearest_neighbours.batched = True
results = ef.run({"experiment": "classic", "estimators": [nearest_neighbours, "ml", "music"]})
plot_error(results, metric="rmse")

# %%
# The model has learned that the sources are always 10 degrees apart, which the others are not told.
# That is why it wins at low SNR, where it can even go below the bound.
