"""
How close can two sources be?
=============================

Any key can be swept. Two sources count as resolved when each error is under half their separation.
The data are synthetic, with 8 elements and 100 snapshots at 5 dB.
"""

import evalframe as ef
from evalframe.analysis import plot_error

results = ef.run(
    {
        "experiment": "classic",
        "snr_db": 5,
        "trials": 200,
        "estimators": ["ml", "root_music", "music", "capon", "bartlett"],
        "sweep": {"sources.separation_deg": [1, 2, 3, 4, 6, 8, 12, 16]},
    }
)
plot_error(results, metric="resolved_rate")
