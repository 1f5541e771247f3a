# Beamformer on the per-sensor means
_target_: evalframe.doa.max_energy
label: Maximum energy
