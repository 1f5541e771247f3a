# Wideband: MUSIC in each bin, normalised and summed
_target_: evalframe.doa.wideband_music
label: Wideband MUSIC
