# Snapshots: the minimum-variance beamformer
_target_: evalframe.doa.capon
loading: null
