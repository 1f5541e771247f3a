"""One module for each noise model: a callable ``(rng, (trials, D, W))`` of unit power."""
