# Wideband: MUSIC after focusing all bins on one frequency
_target_: evalframe.doa.cssm
label: CSSM
