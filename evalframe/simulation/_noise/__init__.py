"""Noise models. Each is a callable ``(rng, (trials, D, W))`` that gives samples of unit power."""
