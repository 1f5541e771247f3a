# ESPRIT on the covariance of the windows or snapshots
_target_: evalframe.doa.esprit
label: ESPRIT
