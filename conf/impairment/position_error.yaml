# A random displacement of each element
_target_: evalframe.trials.PositionError
std: 0.02 # along each axis, in wavelengths
