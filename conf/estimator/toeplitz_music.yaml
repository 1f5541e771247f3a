# MUSIC on a Toeplitz covariance of the per-sensor means
_target_: evalframe.doa.toeplitz_music
label: Toeplitz MUSIC
