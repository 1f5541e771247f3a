# Snapshots of a line: atomic-norm denoising, which needs no grid
_target_: evalframe.doa.atomic_norm
label: Atomic norm
weight: 1.0 # of the penalty, over the level that noise alone stays below
noise_variance: null # null is estimated; a simulation has 1
