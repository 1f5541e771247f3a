"""Covariances, their signal subspaces, and the directions read from them."""
