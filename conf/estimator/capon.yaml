# Snapshots: the minimum-variance beamformer
_target_: evalframe.doa.capon
label: Capon
loading: null
