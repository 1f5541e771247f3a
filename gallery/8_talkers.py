"""
Where are the talkers in a room?
================================

BrownsugarZeer recorded simultaneous sounds with the four microphones of a ReSpeaker, which lie on a
square of 4.6 cm. The files are downloaded once. Each of these four recordings has three sources.
The figure looks down on the array, with the zenith in the middle.
"""

import numpy as np
from matplotlib import pyplot

import evalframe as ef
from evalframe.analysis import journal_style, print_table

methods = ["tf_vote", "wideband_music"]
results = ef.run({"dataset": "respeaker", "sources.count": 3, "trials": 1, "estimators": methods})
print_table(results, metric="mae")


def mark(axes, azimuths, elevations, marker, **style):
    axes.plot(np.radians(azimuths.values.flat), elevations.values.flat, marker, **style)


with journal_style():
    figure, axes = pyplot.subplots(subplot_kw={"projection": "polar"})
    mark(axes, results.true_deg, results.true_elevation_deg, "ko", ms=12, mfc="none", label="true")
    for name, marker in zip(methods, "x+", strict=True):
        found = results.sel(estimator=name)
        mark(axes, found.estimate_deg, found.estimate_elevation_deg, marker, label=name)
    axes.set(theta_zero_location="N", theta_direction=-1, ylim=(90, 0), yticks=[60, 30])
    figure.legend(loc="outside lower center", ncols=3)
