# A random walk of the source's phase from window to window
_target_: evalframe.trials.PhaseDrift
std_deg: 5 # of each step
