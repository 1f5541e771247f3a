"""Fits of a model covariance to the sample covariance. docs/sparse.md describes the methods.

`_powers` fits a power to each point of a grid, `_sources` reads K directions off those powers and
chooses K, and `_likelihood` moves K directions off the grid to a maximum of a likelihood.
"""
