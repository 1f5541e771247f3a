# Snapshots: MUSIC on Tyler's scatter matrix, which resists impulses
_target_: evalframe.doa.tyler_music
label: Tyler MUSIC
