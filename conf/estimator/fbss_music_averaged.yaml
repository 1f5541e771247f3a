# fbss_music on the Hankel matrix of the per-sensor means
_target_: evalframe.doa.fbss_music_averaged
label: FB-SS MUSIC, averaged
