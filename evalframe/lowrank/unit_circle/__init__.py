"""Rank-1 fits whose pole lies on the unit circle."""
