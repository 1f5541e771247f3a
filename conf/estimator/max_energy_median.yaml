# Beamformer on the per-sensor geometric medians, which tames impulses
_target_: evalframe.doa.max_energy_median
label: Maximum energy, median
