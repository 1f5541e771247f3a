# MUSIC on entries normalised to unit modulus, which tames impulses
_target_: evalframe.doa.unit_modulus_music
label: Unit-modulus MUSIC
