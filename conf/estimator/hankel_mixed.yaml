# Not from the paper: a robust fit that learns how far to trust window phases and calibration
label: Hankel mixed
_target_: evalframe.doa.hankel_mixed
