# Snapshots: MUSIC on the sample covariance
_target_: evalframe.doa.music
label: MUSIC
