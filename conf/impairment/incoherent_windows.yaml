# A random phase on each window
_target_: evalframe.trials.IncoherentWindows
spread_deg: 360 # the width of its uniform distribution
