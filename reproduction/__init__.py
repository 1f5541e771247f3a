"""Regenerates docs/reproduction.md and its figures: ``python -m reproduction``."""
