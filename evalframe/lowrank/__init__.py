"""Rank-1 Hankel and Toeplitz fits of any matrix. Nothing here knows of antennas."""
