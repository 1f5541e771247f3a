# MUSIC on the first left singular vector of X
_target_: evalframe.doa.hankel_music
