"""Fits of K plane waves to measurements. docs/fits.md describes the methods.

`_least_squares` states any scene as a `_problem`, and has `_search` solve it by alternating between
a `_scan` of a grid and a `_descent`. `_robust` reweights that fit, and `_order` tests how many
waves it needs. `_one_source` and `_mixed` serve the paper's scene alone.
"""
