# Root-MUSIC on the covariance of the windows or snapshots
_target_: evalframe.doa.root_music
label: Root-MUSIC
