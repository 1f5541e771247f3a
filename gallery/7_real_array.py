"""
Which method suits a real array?
================================

Kevin Chen, Michael Crouse and Marcus Comiter recorded a tone outdoors with four USRPs in a line,
from 30 positions. The files are downloaded once. The hardware sets the error here, so most
methods hardly differ.
"""

import evalframe as ef
from evalframe.analysis import plot_bars

methods = ["ml", "capon", "music", "root_music", "esprit"]
results = ef.run({"experiment": "usrp", "estimators": methods})
plot_bars(results, metric="mae")
