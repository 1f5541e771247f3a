"""Hydra: its grammar, search path, composition, callbacks and flags."""
