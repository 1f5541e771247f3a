"""Rank-1 fits whose pole lies anywhere in the complex plane."""
