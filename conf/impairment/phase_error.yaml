# A random phase on each element
_target_: evalframe.trials.PhaseError
std_deg: 10
