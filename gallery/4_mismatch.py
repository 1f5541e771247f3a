"""
What does an imperfect array cost?
==================================

Estimators are not told of an impairment. Here neighbouring elements couple, ever more strongly.
The data are synthetic, with two sources 10 degrees apart at 10 dB.
"""

import numpy as np

import evalframe as ef
from evalframe.analysis import plot_error

scene = {"experiment": "classic", "snr_db": 10, "estimators": ["ml", "music", "esprit"]}
strengths = {"impairments.mutual_coupling.strength": [0, 0.05, 0.1, 0.2, 0.3]}
plot_error(ef.run({**scene, "sweep": strengths}), metric="rmse")


# %%
# An impairment of your own is a plain function, whose parameters can be swept too. This one gives
# the last element a cable of the wrong length.
def long_cable(rng, response, phase_deg=0.0):
    gains = np.ones(response.shape[1], dtype=complex)
    gains[-1] = np.exp(-1j * np.radians(phase_deg))
    return gains[:, None] * response


phases = {"impairments.cable.phase_deg": [0, 10, 20, 30, 45]}
plot_error(ef.run({**scene, "impairments": {"cable": long_cable}, "sweep": phases}), metric="rmse")
