# Snapshots: weighted subspace fitting
_target_: evalframe.doa.wsf
label: WSF
