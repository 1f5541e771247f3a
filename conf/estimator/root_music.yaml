# Root-MUSIC on the covariance of the windows
_target_: evalframe.doa.root_music
