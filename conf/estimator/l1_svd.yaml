# Snapshots: an L1 penalty on the fit to the signal subspace
_target_: evalframe.doa.l1_svd
label: L1-SVD
weight: 1.0 # of the penalty, over the level that noise alone stays below
noise_variance: null # null is estimated; a simulation has 1
oversampling: null # grid points to a beamwidth; null is 16, or 4 with elevation
