# The trimmed mean phase step between neighbouring elements
_target_: own_methods.phase_step
trim: 0.2
