# ESPRIT on the covariance of the windows
_target_: evalframe.doa.esprit
