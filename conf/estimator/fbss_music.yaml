# MUSIC with forward-backward spatial smoothing
_target_: evalframe.doa.fbss_music
label: FB-SS MUSIC
