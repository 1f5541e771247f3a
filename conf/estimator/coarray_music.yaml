# Snapshots of a sparse line: MUSIC on its coarray, for more sources than elements
_target_: evalframe.doa.coarray_music
label: Coarray MUSIC
