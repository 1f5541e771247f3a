# Snapshots: the conventional beamformer
_target_: evalframe.doa.bartlett
label: Bartlett
