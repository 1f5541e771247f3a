# Each element receives a part of the others' signals, which falls with their distance
_target_: evalframe.trials.MutualCoupling
strength: 0.3 # the modulus of the coupling between the nearest elements
phase_deg: 60 # its phase
