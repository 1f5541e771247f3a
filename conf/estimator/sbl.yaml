# Snapshots: sparse Bayesian learning
_target_: evalframe.doa.sbl
label: SBL
oversampling: null # grid points to a beamwidth; null is 16, or 4 with elevation
