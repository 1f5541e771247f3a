"""Fits of plane waves to measurements, by least squares or robustly.

Estimators enter through `_plane_waves`, which joins the search of `least_squares` or of `_robust`
to `_assessment`. docs/fits.md describes the method.
"""
