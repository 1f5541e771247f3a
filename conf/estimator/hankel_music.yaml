# MUSIC on the first left singular vectors of X
_target_: evalframe.doa.hankel_music
label: Hankel MUSIC
