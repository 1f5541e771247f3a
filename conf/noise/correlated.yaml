# Gaussian noise that is correlated across the elements
_target_: evalframe.trials.Correlated
correlation: 0.5 # between the nearest elements; it falls exponentially with distance
