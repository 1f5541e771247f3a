"""Synthetic trials: x[entry] = sum over k of a_k[element[entry]] s_k(time[entry]) + noise."""

from evalframe.trials._simulation._simulation import Simulation

__all__ = ["Simulation"]
