"""
What does the L1 fit gain in impulsive noise?
=============================================

This is the paper's scene: one source, read in sliding windows. One entry in ten has 200 times the
noise variance of the others. The data are synthetic.
"""

import evalframe as ef
from evalframe.analysis import plot_distribution, plot_error

results = ef.run(
    {
        "noise": "impulsive",
        "elements": [8, 16, 32, 64],
        "snr_db": 0,
        "trials": 500,
        "estimators": ["hankel_l1", "hankel_l2", "matrix_pencil", "hankel_music", "fbss_music"],
    }
)
plot_error(results, metric="mae")

# %%
# A mean can hide rare gross errors, which the whole distribution shows.
plot_distribution(results.sel(elements=16))
