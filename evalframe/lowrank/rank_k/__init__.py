"""Sums of several exponentials: rank-k Hankel and Toeplitz fits, and fits of a series."""
