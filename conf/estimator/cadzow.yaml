# Cadzow's iteration between rank 1 and Hankel structure
_target_: evalframe.doa.cadzow
