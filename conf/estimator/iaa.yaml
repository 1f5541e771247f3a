# Snapshots: the iterative adaptive approach
_target_: evalframe.doa.iaa
label: IAA
oversampling: null # grid points to a beamwidth; null is 16, or 4 with elevation
iterations: 15
