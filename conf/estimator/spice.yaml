# Snapshots: sparse iterative covariance-based estimation
_target_: evalframe.doa.spice
label: SPICE
oversampling: null # grid points to a beamwidth; null is 16, or 4 with elevation
