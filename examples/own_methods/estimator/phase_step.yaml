# The trimmed mean phase step between neighbouring elements
_target_: own_methods.phase_step
takes:
  schedule: [sliding, snapshots]
trim: 0.2
