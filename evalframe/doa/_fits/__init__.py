"""Fits of plane waves to measurements, by least squares or robustly."""
