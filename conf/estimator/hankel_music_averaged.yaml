# hankel_music on the Hankel matrix of the per-sensor means
_target_: evalframe.doa.hankel_music_averaged
label: Hankel MUSIC, averaged
